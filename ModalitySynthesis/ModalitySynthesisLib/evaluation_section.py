"""The section that evaluates a database by leaving one subject out at a time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import slicer
from slicer.i18n import tr as _

from patchsynth.evaluation.result import EvaluationResult
from patchsynth.slicer_support.choices import offer
from patchsynth.slicer_support.controls import fillTable, offerChoices, showText
from patchsynth.slicer_support.nodes import addNode, storeTable
from patchsynth.synthesis.options import METHODS

if TYPE_CHECKING:
    from .widget import ModalitySynthesisWidget

_COLOURS = ((0.0, 0.45, 0.7), (0.9, 0.6, 0.0))


class EvaluationSection:
    def __init__(self, panel: ModalitySynthesisWidget) -> None:
        self._panel, self._ui = panel, panel.ui
        self._boxes = {"EvaluationSource": self._ui.sourceBox, "EvaluationTarget": self._ui.scoredBox}
        for key, box in self._boxes.items():
            box.connect("currentTextChanged(QString)", self._storer(key))
        self._ui.rivalBox.addItem(_("No other method"), "")
        offerChoices(self._ui.rivalBox, METHODS, "--method")
        panel.state.bind("EvaluationRival", self._ui.rivalBox)
        self._ui.evaluateButton.connect("clicked()", panel.guarded(self.evaluate))
        self.clear()

    def update(self) -> None:
        panel, ui, contrasts = self._panel, self._ui, self._panel.picker.contrasts
        likely = [name for name in (*panel.inputs, panel.target, "T1", "T2", *contrasts) if name in contrasts]
        defaults = [*dict.fromkeys(likely), "", ""]
        for (key, box), default in zip(self._boxes.items(), defaults, strict=False):
            chosen = panel.state.value(key, "")
            offer(box, contrasts, chosen if chosen in contrasts else default)
        missing = panel.picker.missing()
        if not missing and ui.scoredBox.currentText in ("", ui.sourceBox.currentText):
            missing = _("Choose two different contrasts.")
        showText(ui.evaluationLabel, missing)
        ui.evaluateButton.setEnabled(not missing and not panel.logic.runner.busy)

    def clear(self) -> None:
        fillTable(self._ui.evaluationTable, [], [])

    def evaluate(self) -> None:
        panel, ui, options = self._panel, self._ui, self._panel.options()
        source, target = ui.sourceBox.currentText, ui.scoredBox.currentText
        methods = [options.method, *([ui.rivalBox.currentData] if ui.rivalBox.currentIndex > 0 else [])]
        title = _("Leave-one-out, {source} to {target}").format(source=source, target=target)
        panel.logic.runner.start(
            "patchsynth.evaluation.job:evaluate",
            [panel.picker.database(), source, target, options],
            {"methods": list(dict.fromkeys(methods))},
            lambda result: self._show(result, title),
        )

    def _storer(self, key: str) -> Any:
        return lambda text: self._panel.state.setValue(key, text)

    def _show(self, result: EvaluationResult, title: str) -> None:
        entries = [
            *((_("Mean"), method, means) for method, means in result.means.items()),
            *((subject, method, own) for method, rows in result.scores.items() for subject, own in rows.items()),
        ]
        rows = [
            [subject, _title(method), *(f"{value:.3g}" for value in own.values())] for subject, method, own in entries
        ]
        fillTable(self._ui.evaluationTable, [_("Subject"), _("Method"), *entries[0][2]], rows, visibleRows=8)
        self._panel.applyPanel.showWarnings(result.warnings)
        chart = storeEvaluation(result, title)
        if self._panel.parent.isEntered:
            self._panel.review.restore()
            slicer.modules.plots.logic().ShowChartInLayout(chart)


def _title(method: str) -> str:
    return _(METHODS[method].title).partition(" (")[0]


def storeEvaluation(result: EvaluationResult, title: str) -> Any:
    """Add a table of every score, and return a chart of each subject's correlation."""
    subjects = list(next(iter(result.scores.values())))
    columns: dict[str, list[Any]] = {"Subject": subjects}
    for method, means in result.means.items():
        columns |= {f"{method} {name}": [result.scores[method][who][name] for who in subjects] for name in means}
    table, chart = storeTable(title, columns), addNode("vtkMRMLPlotChartNode", _("{title} plot").format(title=title))
    chart.SetTitle(title)
    chart.SetXAxisTitle(_("Subject (point at a bar for its name)"))
    chart.SetYAxisTitle(_("Correlation with the acquired scan"))
    for method, colour in zip(result.scores, _COLOURS, strict=False):
        series = addNode("vtkMRMLPlotSeriesNode", _title(method))
        series.SetAndObserveTableNodeID(table.GetID())
        series.SetPlotType(slicer.vtkMRMLPlotSeriesNode.PlotTypeBar)
        series.SetLabelColumnName("Subject")
        series.SetYColumnName(f"{method} correlation")
        series.SetColor(*colour)
        chart.AddAndObservePlotSeriesNodeID(series.GetID())
    return chart
