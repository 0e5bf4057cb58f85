"""The module's jobs, on nodes."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from slicer.i18n import tr as _

from patchsynth.abnormality.options import AbnormalityOptions
from patchsynth.alignment.options import RegistrationOptions
from patchsynth.database.layouts import DatabaseSource
from patchsynth.errors import InputError
from patchsynth.registration.result import RegistrationResult
from patchsynth.slicer_support.module import PatchSynthLogic
from patchsynth.slicer_support.nodes import maskFromNode, resultName, shortName, storeVolume, volumeFromNode
from patchsynth.synthesis.options import SynthesisOptions
from patchsynth.volume import Volume

from .regions import regionMask
from .results import Run, storeNamed, storeSynthesis
from .transforms import storeTransform


class ModalitySynthesisLogic(PatchSynthLogic):
    """Each method starts a job and returns; ``onDone`` gets the outcome. In a script, wait for it::

    logic = slicer.util.getModuleLogic("ModalitySynthesis")
    logic.synthesize({"T1": slicer.util.getNode("patient")}, "/data/atlases", "T2")
    logic.runner.wait()
    synthesized = logic.lastRun.node
    """

    def __init__(self) -> None:
        super().__init__()
        self.lastRun: Run | None = None

    def synthesize(
        self,
        inputs: Mapping[str, Any],
        database: DatabaseSource,
        target: str,
        options: SynthesisOptions | None = None,
        *,
        mask: Any = None,
        acquired: Any = None,
        abnormality: AbnormalityOptions | None = None,
        output: Any = None,
        onDone: Callable[[Run], object] | None = None,
    ) -> None:
        """Synthesize ``target`` from volume nodes, given by contrast, and compare it with ``acquired`` if given."""
        scan, volumes, maskVolume = _read(inputs, mask)
        if output is not None and output in (*inputs.values(), acquired, mask):
            raise InputError(_("The output must not be one of the inputs."))

        def store(result: Any) -> None:
            synthesis, comparison = (result.synthesis, result) if acquired else (result, None)
            node = storeSynthesis(synthesis, comparison, scan, output)
            self.lastRun = Run(node, volumes, maskVolume, synthesis, comparison)
            if onDone:
                onDone(self.lastRun)

        args: list[Any] = [volumes, database, target]
        if acquired is None:
            self.runner.start("patchsynth:synthesize", [*args, options], {"mask": maskVolume}, store, [scan, output])
        else:
            args += [volumeFromNode(acquired), abnormality]
            kwargs = {"synthesis": options, "mask": maskVolume}
            self.runner.start("patchsynth:detect_abnormality", args, kwargs, store, [scan, output])

    def preview(
        self,
        inputs: Mapping[str, Any],
        database: DatabaseSource,
        target: str,
        region: Any,
        options: SynthesisOptions | None = None,
        *,
        mask: Any = None,
        onDone: Callable[[Any, Any], object] | None = None,
    ) -> None:
        """Synthesize only a slice node's plane or a markups ROI. Every preview goes to the same volume node."""
        scan, volumes, maskVolume = _read(inputs, mask)

        def store(result: Any) -> None:
            parameters, content = self.getParameterNode(), _("{contrast} preview, synthesized").format(contrast=target)
            node = storeNamed(result.volume, content, parameters.GetNodeReference("Preview"), scan)
            parameters.SetNodeReferenceID("Preview", node.GetID())
            if onDone:
                onDone(node, result)

        kwargs = {"mask": maskVolume, "region": regionMask(region, next(iter(volumes.values())))}
        self.runner.start("patchsynth:synthesize", [volumes, database, target, options], kwargs, store, [scan])

    def register(
        self,
        fixed: Mapping[str, Any],
        moving: Mapping[str, Any],
        database: DatabaseSource | None,
        options: RegistrationOptions | None = None,
        *,
        synthesis: SynthesisOptions | None = None,
        onDone: Callable[[Any, RegistrationResult], object] | None = None,
    ) -> None:
        """Register two volume nodes, each given by contrast. Adds a copy of the moving one under a new transform."""
        fixedNode, fixedVolumes, _mask = _read(fixed, None)
        movingNode, movingVolumes, _mask = _read(moving, None)
        name = _("{moving} to {fixed}").format(moving=shortName(movingNode), fixed=shortName(fixedNode))

        def store(result: RegistrationResult) -> None:
            original = next(iter(movingVolumes.values()))
            copy = storeVolume(dataclasses.replace(original, name=resultName(_("registered"), movingNode)))
            copy.SetAndObserveTransformNodeID(storeTransform(result, name).GetID())
            if onDone:
                onDone(copy, result)

        args = [fixedVolumes, movingVolumes, database, options]
        self.runner.start("patchsynth:register", args, {"synthesis": synthesis}, store, [fixedNode, movingNode])


def _read(inputs: Mapping[str, Any], mask: Any) -> tuple[Any, dict[str, Volume], Volume | None]:
    """The first input's node, whose grid results lie on, and copies of the inputs and the mask."""
    if not inputs:
        raise InputError(_("Choose the scan to synthesize from."))
    scan = next(iter(inputs.values()))
    volumes = {contrast: volumeFromNode(node) for contrast, node in inputs.items()}
    return scan, volumes, maskFromNode(mask, scan) if mask else None
