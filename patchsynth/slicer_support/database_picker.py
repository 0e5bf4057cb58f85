"""The part of a panel that chooses the atlas database and shows what it holds."""

from __future__ import annotations

import html
import os
from collections.abc import Collection, Mapping
from typing import Any

import ctk
import qt
import slicer
from slicer.i18n import tr as _

from ..database.atlases import Database
from ..database.download import IXI_CREDIT, IXI_HOST, ixi_megabytes
from ..database.layouts import open_database
from ..errors import InputError, PatchSynthError
from .controls import fillTable, rowNames, showText, textLabel
from .module import PatchSynthWidget
from .scene_atlases import SceneAtlases

_PROBLEMS_SHOWN = 5
_DOWNLOAD = "patchsynth.database.download:download_ixi"


class DatabasePicker:
    """A folder, a manifest or the volumes of the scene, with a table of subjects that can be left out.

    Its state is ``Database`` (a path), ``DatabaseInScene`` and ``Excluded`` in the module's parameter node.
    """

    def __init__(self, panel: PatchSynthWidget, layout: Any) -> None:
        self._panel, self._state = panel, panel.state
        self._source: object = None
        self._listing: Database | None = None
        self._error = self._opened = ""
        self._remarks: dict[str, str] = {}

        self.pathEdit, self.inSceneBox = qt.QLineEdit(), qt.QCheckBox(_("Use volumes in the scene"))
        self.pathEdit.setPlaceholderText(_("A folder of subjects, or a manifest"))
        self.browseButton, self._menu = qt.QToolButton(), qt.QMenu()
        self.browseButton.setText(_("Choose"))
        self.browseButton.setMenu(self._menu)
        self.browseButton.setPopupMode(qt.QToolButton.InstantPopup)
        for text, action in (
            (_("Folder..."), self.chooseFolder),
            (_("Manifest..."), self.chooseManifest),
            (_("Download the IXI database..."), self.download),
        ):
            self._menu.addAction(text).connect("triggered()", panel.guarded(action))
        self.sceneAtlases = SceneAtlases(panel, self._update)
        self.problemsLabel, self.table = textLabel(), qt.QTableWidget()
        self.table.setToolTip(_("Untick a subject to leave it out."))
        self.subjectsSection = ctk.ctkCollapsibleButton()
        self.subjectsSection.flat = True
        qt.QVBoxLayout(self.subjectsSection).addWidget(self.table)
        self.subjectsSection.collapsed = True
        row = qt.QHBoxLayout()
        row.addWidget(self.pathEdit)
        row.addWidget(self.browseButton)
        layout.addLayout(row)
        for widget in (self.inSceneBox, self.sceneAtlases.table, self.subjectsSection, self.problemsLabel):
            layout.addWidget(widget)

        self.pathEdit.connect("editingFinished()", lambda: self.setPath(self.pathEdit.text.strip()))
        self.table.connect("cellChanged(int,int)", self._onTick)
        self._state.bind("DatabaseInScene", self.inSceneBox)
        self._state.onLoad(self._update)

    @property
    def listing(self) -> Database | None:
        """The chosen database, for looking at its subjects and contrasts. Give a job `database` instead."""
        return self._listing

    @property
    def contrasts(self) -> tuple[str, ...]:
        return self._listing.contrasts if self._listing else ()

    @property
    def excluded(self) -> tuple[str, ...]:
        """The unticked subjects, for a job's ``exclude`` option."""
        names = self._state.value("Excluded", [])
        return tuple(atlas.name for atlas in self._listing.atlases if atlas.name in names) if self._listing else ()

    def subjectsOf(self, nodes: Collection[Any]) -> tuple[str, ...]:
        """The subjects of the scene to whom these volume nodes belong, and who must not be their own atlases."""
        entries = self.sceneAtlases.entries() if self.inSceneBox.checked else []
        return tuple({subject: None for node, subject, contrast in entries if subject and contrast and node in nodes})

    def missing(self) -> str:
        if self._listing is None:
            return self._error or _("Choose an atlas database.")
        return _("Tick at least one subject.") if len(self.excluded) == len(self._listing.atlases) else ""

    def database(self) -> Database:
        """The database as it is now, on disk or in the scene."""
        if self.inSceneBox.checked:
            return self.sceneAtlases.database()
        if not self._state.value("Database", ""):
            raise InputError(_("Choose an atlas database."))
        return open_database(self._state.value("Database", ""))

    def setPath(self, path: str | os.PathLike[str]) -> None:
        """Choose a folder or a manifest. The same path is read again."""
        self._source = None
        previous = self._opened
        self._state.setValue("Database", os.fspath(path))
        self._update()
        if self._opened != previous:  # A mistyped path opens nothing, and so forgets nothing.
            self._remarks = {}
            self._state.setValue("Excluded", [])
            self._show()
        self._panel.refresh()

    def showAlignment(self, alignment: Mapping[str, float], leftOut: Mapping[str, str]) -> None:
        """Show beside each subject how well it matched in the last job, or why it was not used."""
        self._remarks = {name: f"{score:.2f}" for name, score in alignment.items()} | dict(leftOut)
        self._update()

    def chooseFolder(self) -> None:
        if path := qt.QFileDialog.getExistingDirectory(self.pathEdit, _("Atlas database"), self.pathEdit.text):
            self.setPath(path)

    def chooseManifest(self) -> None:
        kinds = _("Manifest") + " (*.csv *.tsv *.txt)"
        if path := qt.QFileDialog.getOpenFileName(self.pathEdit, _("Atlas database"), self.pathEdit.text, kinds):
            self.setPath(path)

    def download(self) -> None:
        """Fetch the IXI subjects, after asking, and choose them."""
        question = _("Download 20 healthy subjects (T1, T2 and labels; {size} MB) from {host}?\n\n{credit}")
        if slicer.util.confirmOkCancelDisplay(question.format(size=ixi_megabytes(), host=IXI_HOST, credit=IXI_CREDIT)):
            parent = qt.QFileDialog.getExistingDirectory(self.pathEdit, _("Where should the folder 'ixi' go?"))
            if parent:
                self._panel.logic.runner.start(_DOWNLOAD, [os.path.join(parent, "ixi")], onResult=self.setPath)

    def _update(self) -> None:
        inScene, path = self.inSceneBox.checked, self._state.value("Database", "")
        self.pathEdit.setText(path)
        self.pathEdit.setVisible(not inScene)
        self.browseButton.setVisible(not inScene)
        self.sceneAtlases.update(inScene)
        source = self.sceneAtlases.entries() if inScene else path
        if source != self._source:
            self._source, self._listing, self._error = source, None, ""
            try:
                self._listing, self._opened = self.database(), path
            except (PatchSynthError, OSError) as error:
                self._error = str(error)
        self._show()

    def _show(self) -> None:
        atlases, problems = (self._listing.atlases, self._listing.problems) if self._listing else ((), ())
        excluded = self.excluded
        summary = _("{used} of {count} subjects: {contrasts}").format(
            used=len(atlases) - len(excluded), count=len(atlases), contrasts=", ".join(self.contrasts)
        )
        self.subjectsSection.text = summary.replace("&", "&&")
        self.subjectsSection.setVisible(bool(atlases))
        rows = [(atlas.name, ", ".join(sorted(atlas.images)), self._remarks.get(atlas.name, "")) for atlas in atlases]
        fillTable(self.table, [_("Subject"), _("Has"), _("Alignment")], rows, [row[0] not in excluded for row in rows])
        lines = list(problems[:_PROBLEMS_SHOWN])
        if len(problems) > _PROBLEMS_SHOWN:
            lines.append(_("{count} more problems are listed in the tooltip.").format(count=len(problems) - len(lines)))
        showText(self.problemsLabel, "\n".join(lines))
        self.problemsLabel.setToolTip("".join(f"<p>{html.escape(problem)}</p>" for problem in problems))

    def _onTick(self, *cell: int) -> None:
        self._state.setValue("Excluded", rowNames(self.table, ticked=False))
