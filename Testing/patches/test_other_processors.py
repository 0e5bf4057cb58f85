import os
import subprocess
import sys
from pathlib import Path

import pytest

from patchsynth.patches.lanes import WIDE_REGISTERS


@pytest.mark.skipif(not WIDE_REGISTERS, reason="the other tests of this folder ran without AVX-512")
def test_the_kernels_follow_their_formulas_without_avx512(tmp_path):
    """Tiles and the solver's blocks have other sizes there."""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", str(Path(__file__).parent)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert "1 skipped" in done.stdout
