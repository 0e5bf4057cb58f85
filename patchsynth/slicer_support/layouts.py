"""The review's layouts of one to six slice views, and the way back to the user's own layout."""

from __future__ import annotations

import functools
from typing import Any

import slicer

_OLDER_NUMBERS = range(7341, 7347)
"""Scenes saved with version 0.1 may be in these layouts, of one to six views."""
_VIEW_GROUP = 734
_VIEW = (
    '<item><view class="vtkMRMLSliceNode" singletontag="PatchSynth{number}">'
    '<property name="orientation" action="default">Axial</property>'
    '<property name="viewlabel" action="default">{number}</property>'
    '<property name="viewcolor" action="default">#8C9EB5</property>'
    '<property name="viewgroup" action="default">{group}</property>'
    "</view></item>"
)


class ReviewLayouts:
    """There is one for all modules: see `reviewLayouts`.

    A scene stores only the number of its layout, and opens without views if Slicer does not know that number. So the
    review borrows the number of Slicer's default layout, which is in no menu, and gives it back when it ends.
    """

    def __init__(self, manager: Any) -> None:
        self._manager, self._node = manager, manager.layoutLogic().GetLayoutNode()
        self._borrowed, self._userLayout = self._node.SlicerLayoutDefaultView, self._node.SlicerLayoutFourUpView
        self._default, self._count = self._node.GetLayoutDescription(self._borrowed), 0
        for count, number in enumerate(_OLDER_NUMBERS, 1):
            self._node.AddLayoutDescription(number, _description(count))

    @property
    def count(self) -> int:
        """The number of review views on the screen; 0 in any other layout."""
        return self._count if self._node.GetViewArrangement() == self._borrowed else 0

    def sliceLogic(self, index: int) -> Any:
        """That of a review view, or None if it has never been shown."""
        widget = self._manager.sliceWidget(f"PatchSynth{index + 1}")
        return widget.sliceLogic() if widget else None

    def enter(self, count: int) -> None:
        if not self.count and self._node.GetViewArrangement() not in _OLDER_NUMBERS:
            self._userLayout = self._node.GetViewArrangement()
        self._count = count
        self._set(self._borrowed, _description(count))

    def leave(self) -> None:
        """Go back to the user's layout, unless they have chosen another one since."""
        layout, self._count = self._userLayout if self.count else self._node.GetViewArrangement(), 0
        self._set(layout, self._default)

    def _set(self, layout: int, borrowedDescription: str) -> None:
        with slicer.util.NodeModify(self._node):
            self._node.RemoveAllMaximizedViewNodes()
            self._node.SetLayoutDescription(self._borrowed, borrowedDescription)
            self._node.SetViewArrangement(layout)


def reviewLayouts() -> ReviewLayouts | None:
    """None without a main window. Also called at start-up, for the sake of older scenes."""
    return _registered() if slicer.app.layoutManager() is not None else None


@functools.cache
def _registered() -> ReviewLayouts:
    return ReviewLayouts(slicer.app.layoutManager())


def _description(count: int) -> str:
    views = [_VIEW.format(number=number + 1, group=_VIEW_GROUP) for number in range(count)]
    columns = count if count <= 3 else (count + 1) // 2
    rows = ["".join(views[start : start + columns]) for start in range(0, count, columns)]
    items = "".join(f'<item><layout type="horizontal">{row}</layout></item>' for row in rows)
    return f'<layout type="vertical">{items}</layout>'
