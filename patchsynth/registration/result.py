"""What `register` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..synthesis.result import SynthesisResult
from ..volume import Pictured, Volume

if TYPE_CHECKING:
    import SimpleITK as sitk


@dataclass(frozen=True, eq=False, kw_only=True)
class RegistrationResult(Pictured):
    """A map of each RAS point p of the fixed scan to ``matrix (p + displacement(p))`` in the moving scan.

    Attributes
    ----------
    matrix
        The affine part, 4x4.
    displacement
        The deformation in millimetres, with shape (3, k, j, i) for R, A and S. It has a grid of its own, and is 0 at
        and beyond that grid's edge. None for the affine model.
    volume
        The moving scan on the fixed one's grid; where it has no data it is 0, or air in a CT.
    synthesis
        The moving scan's contrast, synthesized from the fixed scan; None if none was needed.
    warnings
        What the user should know before trusting the result.
    """

    matrix: np.ndarray
    displacement: Volume | None
    volume: Volume
    synthesis: SynthesisResult | None
    warnings: tuple[str, ...] = ()

    @property
    def transform(self) -> sitk.Transform:
        """The whole map for SimpleITK, in LPS: what ``sitk.Resample`` needs to bring the moving scan to the fixed."""
        from ..alignment.transform import itk_transform

        return itk_transform(self.matrix, self.displacement)

    def write_transform(self, path: str | os.PathLike[str]) -> None:
        """Write the whole map to a .h5, .tfm or .txt file, for SimpleITK, ANTs or Slicer. It is whole or absent."""
        from ..alignment.transform import encode_transform
        from ..io.write import write_outputs

        write_outputs([(path, encode_transform(self.transform, path))])
