"""An atlas database made of the volumes in the scene."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from ..database.atlases import Atlas, Database
from ..database.contrasts import LABELS, MASK, canonical_contrast
from ..errors import InputError
from ..volume import Volume
from .controls import fillTable
from .module import PatchSynthWidget
from .nodes import LABELMAP, SCALAR_VOLUME, provenanceOf, volumeFromNode


class SceneAtlases:
    """A table that gives each volume a subject and a contrast, guessed from its name until the user types them.

    What was typed is stored by node name, as ``SceneAtlases``.
    """

    def __init__(self, panel: PatchSynthWidget, onChange: Callable[[], None]) -> None:
        self._panel, self._onChange = panel, onChange
        self._shown = False
        self.table = qt.QTableWidget()
        self.table.setToolTip(_("Double-click to edit. A volume with no subject or no contrast is not an atlas."))
        self.table.connect("cellChanged(int,int)", self._onEdit)
        # A node has no voxels yet when the scene announces it, so look a moment later.
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.connect("timeout()", self._onSceneChanged)
        for event in (slicer.mrmlScene.NodeAddedEvent, slicer.mrmlScene.NodeRemovedEvent):
            panel.addObserver(slicer.mrmlScene, event, self._schedule)

    def entries(self) -> list[tuple[Any, str, str]]:
        """Each volume node with its subject and contrast, which may be blank."""
        typed = self._panel.state.value("SceneAtlases", {})
        nodes = [node for node in slicer.util.getNodesByClass(SCALAR_VOLUME) if not node.GetHideFromEditors()]
        return [(node, *typed.get(node.GetName(), _guess(node))) for node in nodes]

    def database(self) -> Database:
        """The volumes share memory with their nodes, so hand the result to a job at once."""
        subjects: dict[str, dict[str, Path | Volume]] = {}
        for node, subject, contrast in self.entries():
            if subject and contrast:
                images = subjects.setdefault(subject, {})
                if canonical_contrast(contrast) in images:
                    problem = _("Two volumes are given as the {contrast} of {subject}.")
                    raise InputError(problem.format(contrast=contrast, subject=subject))
                images[canonical_contrast(contrast)] = volumeFromNode(node, copy=False)
        if not subjects:
            raise InputError(_("Give the atlas volumes a subject and a contrast."))
        return Database(tuple(Atlas(name, images) for name, images in sorted(subjects.items())), _("the scene"))

    def update(self, shown: bool) -> None:
        self._shown = shown
        rows = [(node.GetName(), subject, contrast) for node, subject, contrast in self.entries()] if shown else []
        fillTable(self.table, [_("Volume"), _("Subject"), _("Contrast")], rows, editable=(1, 2))

    def _onEdit(self, row: int, column: int) -> None:
        name, subject, contrast = (self.table.item(row, column).text() for column in range(3))
        typed = self._panel.state.value("SceneAtlases", {})
        self._panel.state.setValue("SceneAtlases", typed | {name: [subject.strip(), contrast.strip()]})

    def _schedule(self, *event: Any) -> None:
        if self._shown:
            self._timer.start(0)

    def _onSceneChanged(self) -> None:
        self._onChange()
        self._panel.refresh()


def _guess(node: Any) -> tuple[str, str]:
    """From the file subject/T1.nii.gz, or from a name such as subject-T1. PatchSynth's own outputs are no atlases."""
    if provenanceOf(node):
        return "", ""
    storage = node.GetStorageNode()
    file = Path(storage.GetFileName()) if storage and storage.GetFileName() else None
    if file and re.fullmatch(r"[^\W_]+", stem := file.name.partition(".")[0]):
        subject, contrast = file.parent.name, stem
    elif parts := re.fullmatch(r"(.+)[-_ ]([^\W\d_][^\W_]*)", node.GetName()):
        subject, contrast = parts.groups()
    else:
        return "", ""
    contrast = canonical_contrast(contrast)
    return subject, LABELS if node.IsA(LABELMAP) and contrast != MASK else contrast
