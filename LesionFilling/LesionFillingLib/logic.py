"""The module's jobs, on nodes."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from slicer.i18n import tr as _

from patchsynth.errors import InputError
from patchsynth.filling.edits import Refilled
from patchsynth.filling.extent import large_lesions, working_box
from patchsynth.filling.masks import grown
from patchsynth.filling.options import FillOptions
from patchsynth.filling.result import FillResult
from patchsynth.options import options_or_default
from patchsynth.preprocess.masks import to_grid
from patchsynth.provenance import provenance
from patchsynth.slicer_support.module import PatchSynthLogic
from patchsynth.slicer_support.nodes import volumeFromNode
from patchsynth.volume import Volume

from .outputs import FilledNode, stamp
from .rows import Row

OnDone = Callable[[Sequence[str]], object] | None
_DRAFT = FillOptions(mirror=False, patch_radius=1, search_radius=2, texture=0)


@dataclass(frozen=True)
class Run:
    """A full fill, as its report needs it."""

    images: list[Volume]
    result: FillResult


class LesionFillingLogic(PatchSynthLogic):
    """Each method starts a job and returns; ``onDone`` gets the warnings. In a script, wait for it::

    from LesionFilling import Row
    logic = slicer.util.getModuleLogic("LesionFilling")
    logic.fill([Row(slicer.util.getNode("T1"), slicer.util.getNode("lesions"))])
    logic.runner.wait()
    filled = logic.filledNodes[0]
    """

    def __init__(self) -> None:
        super().__init__()
        self.lastRun: Run | None = None
        self._outputs: dict[Any, FilledNode] = {}
        self._fillingAll = False

    @property
    def filledNodes(self) -> list[Any]:
        """Those of the last job's rows, in order."""
        return [output.node for output in self._outputs.values()]

    @property
    def isFillingAll(self) -> bool:
        return self._fillingAll and self.runner.busy

    @property
    def hasPending(self) -> bool:
        """Whether an edit has not been filled yet."""
        return any(output.pending.any() for output in self._outputs.values())

    def sourceAt(self, volume: Any, position: Sequence[float]) -> str:
        """Where the fill at a RAS position of a volume node came from; empty if it has none there."""
        return self._outputs[volume].sourceAt(position) if volume in self._outputs else ""

    def forget(self) -> None:
        self.lastRun, self._outputs = None, {}

    def fill(self, rows: Sequence[Row], options: FillOptions | None = None, onDone: OnDone = None) -> None:
        """Fill every lesion of the rows. Each volume's fill goes to a node of its own, which later fills reuse."""
        options, inputs = options_or_default(options, FillOptions), checkedInputs(rows)
        shared = options.align and len({(row.mask, row.segmentId) for row in rows}) == 1
        images = [volumeFromNode(row.volume) for row in rows]
        masks = [row.marked(options) for row in (rows[:1] if shared else rows)]
        stamps = [stamp(row.volume) for row in rows]

        def store(result: FillResult) -> None:
            if stamps != [stamp(row.volume) for row in rows]:
                raise InputError(_("A volume was changed or moved while it was being filled. Press Apply again."))
            self._outputs = {
                row.volume: FilledNode(row.volume, filled, lesions.array > 0, options, inputs)
                for row, filled, lesions in zip(rows, result.volumes, result.masks, strict=True)
            }
            for output, lesions in zip(self._outputs.values(), result.lesions, strict=True):
                output.record(np.s_[:, :, :], output.lesions, lesions)
            self._describe("scan with filled lesions", options, images, masks)
            self.lastRun = Run(images, result)
            if onDone:
                onDone(result.warnings)

        self._fillingAll = True
        self.runner.start("patchsynth:fill_lesions", [images, masks, _forBinary(options)], None, store, inputs)

    def refill(self, rows: Sequence[Row], options: FillOptions | None = None, onDone: OnDone = None) -> None:
        """Bring the filled volumes up to date with the masks, refilling only the lesions that have changed.

        Erased voxels are restored before it returns. It supersedes a running job, and takes over its lesions.
        """
        options, inputs = options_or_default(options, FillOptions), checkedInputs(rows)
        if options.align and len(rows) > 1:
            raise InputError(_("Live fill does not align volumes. Switch off Align, or use Apply."))
        if self.runner.missingPackages():  # Until they are there, no volume may be called filled.
            self.runner.install(lambda: self.refill(rows, options, onDone), inputs)
            return
        images, masks = [volumeFromNode(row.volume, copy=False) for row in rows], [row.marked(options) for row in rows]
        outputs, changed = {}, False
        for row, image, mask in zip(rows, images, masks, strict=True):
            output = self._outputs.get(row.volume)
            if output is None or not output.isCurrent(options, inputs):
                output, changed = (
                    FilledNode(row.volume, image, np.zeros(image.array.shape, bool), options, inputs),
                    True,
                )
            changed |= output.follow(grown(to_grid(mask, output.grid)[0], image.array, output.grid, options))
            outputs[row.volume] = output
        changed |= list(outputs) != list(self._outputs)
        self._outputs = outputs
        if changed:
            self.lastRun = None
            self._describe("scan with filled lesions (live)", options, images, masks)
        if changed or not self.runner.busy:
            self._fillPending(options, onDone)

    def _fillPending(self, options: FillOptions, onDone: OnDone, drafted: bool = False) -> None:
        """A large lesion takes seconds, so it is shown as a draft first, and stays pending until it is refined."""
        outputs, waiting = list(self._outputs.values()), []
        while outputs:
            group = [output for output in outputs if output.grid.matches(outputs[0].grid)]
            outputs = [output for output in outputs if output not in group]
            if (pending := np.logical_or.reduce([output.pending for output in group])).any():
                waiting.append((group, pending))
        draft = not drafted and any(large_lesions(pending, group[0].grid.spacing) for group, pending in waiting)
        settings = dataclasses.replace(_forBinary(options), dilation_mm=0.0, grow_mask=False)
        settings, groups, places = _DRAFT if draft else settings, [], []
        for group, pending in waiting:
            box = working_box(pending, group[0].grid, settings)
            groups.append([output.excerpt(box) for output in group])
            places += [(output, box, part.wanted) for output, part in zip(group, groups[-1], strict=True)]

        def store(refilled: Refilled) -> None:
            for (output, box, wanted), values, lesions in zip(places, refilled.values, refilled.lesions, strict=True):
                if output.isCurrent(options, ()):
                    output.write(box, wanted, values)
                    if not draft:
                        output.record(box, wanted, lesions)
            if draft:
                self._fillPending(options, onDone, drafted=True)
            elif onDone:
                onDone(refilled.warnings)

        self._fillingAll = False
        if not groups:
            self.runner.abandon()
            return
        nodes = [node for output, _box, _wanted in places for node in (output.original, output.node)]
        self.runner.start("patchsynth.filling.edits:refill", [groups, settings], None, store, nodes)

    def _describe(self, content: str, options: FillOptions, images: list[Volume], masks: list[Volume]) -> None:
        given = {"image": images, "mask": masks}
        inputs = {f"{role} {n}": volume for role in given for n, volume in enumerate(given[role], 1)}
        for output in self._outputs.values():
            output.describe(provenance(content, options.method, options, inputs))


def checkedInputs(rows: Sequence[Row]) -> list[Any]:
    """The rows' nodes. Raises InputError to say what is missing."""
    if not rows:
        raise InputError(_("Choose a volume to fill."))
    for number, row in enumerate(rows):
        name = row.volume.GetName()
        if row.mask is None:
            raise InputError(_("Choose a lesion mask for {name}, or draw one.").format(name=name))
        if row.mask is row.volume:
            raise InputError(_("{name} cannot be its own lesion mask.").format(name=name))
        if row.volume in [other.volume for other in rows[:number]]:
            raise InputError(_("{name} is in the table twice.").format(name=name))
    return [node for row in rows for node in (row.volume, row.mask)]


def _forBinary(options: FillOptions) -> FillOptions:
    return dataclasses.replace(options, label=(), mask_threshold=None)
