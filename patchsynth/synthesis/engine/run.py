"""Running a method over a study, part by part, and putting its estimate on the subject's grid."""

from __future__ import annotations

import importlib
from dataclasses import fields
from typing import Protocol, cast

import numpy as np

from ...atlas.study import Study
from ...errors import InputError
from ...preprocess.masks import dilated
from ...progress import Progress
from ..options import METHODS, SynthesisOptions
from .detail import CONTEXT_BLOCKS
from .problem import Estimate, Needs, Problem, Scale
from .workspace import Workspace


class Estimator(Protocol):
    def needs(self, options: SynthesisOptions, scale: Scale) -> Needs: ...

    def estimate(self, problem: Problem, options: SynthesisOptions, progress: Progress) -> Estimate: ...


def method_named(name: str) -> Estimator:
    return cast(Estimator, importlib.import_module("..methods." + METHODS[name].module, __package__))


def estimate_study(
    study: Study,
    mask: np.ndarray,
    options: SynthesisOptions,
    wanted: np.ndarray | None = None,
    progress: Progress | None = None,
    method: Estimator | None = None,
) -> Estimate:
    """The atlases' last contrast within ``mask``, on the study's grid and in that contrast's units.

    With ``wanted``, only that part is computed. Everything else is NaN, or -1 in ``sources``.
    """
    method, report = method or method_named(options.method), progress or Progress()
    wanted = mask if wanted is None else wanted & mask
    space = Workspace(study, mask)
    blocks = space.blocks
    coarse_wanted = space.mask & dilated(blocks.any(wanted), CONTEXT_BLOCKS * blocks.coarser)
    if not coarse_wanted.any():
        raise InputError("There is nothing to synthesize: the mask or region holds no voxel of the scan's anatomy.")

    whole: dict[str, np.ndarray] = {}
    done = 0.0
    report(0.0)
    for problem, put, share in space.problems(coarse_wanted, method.needs(options, space.scale)):
        part = method.estimate(problem, options, report.span(done, done + share))
        for field in fields(part):
            if (array := getattr(part, field.name)) is not None:
                if field.name not in whole:
                    whole[field.name] = np.full((*array.shape[:-3], *space.grid.shape), _blank(array), array.dtype)
                put(array, whole[field.name])
        done += share
        del problem  # before the next one's atlases are sampled

    fine = {}
    for name, array in whole.items():
        if name == "value":
            array = space.with_detail(array) * space.target_spread
        elif name == "spread":
            array = blocks.interpolated(array) * space.target_spread
        else:
            array = blocks.repeated(array)
        np.copyto(array, _blank(array), where=~wanted)
        fine[name] = array
    return Estimate(**fine)


def _blank(array: np.ndarray) -> float:
    return np.nan if array.dtype.kind == "f" else -1
