"""The rules of docs/architecture.md, and the public interface."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import patchsynth
from patchsynth.cli.main import _COMMANDS

PACKAGE = Path(patchsynth.__file__).parent
LAYERS = [
    {"_version", "errors"},
    {"limits", "options", "progress", "volume"},
    {"parallel", "provenance", "itk", "box"},
    {"io", "metrics"},
    {"kernels"},
    {"patches"},
    {"preprocess"},
    {"alignment", "database"},
    {"atlas"},
    {"synthesis", "filling"},
    {"abnormality", "fusion", "registration", "lesions"},
    {"evaluation", "api"},
    {"report", "__init__"},
    {"demo"},
    {"warmup"},
    {"batch", "worker"},
    {"cli", "slicer_support"},
    {"__main__"},
]
"""A part may import only from layers before its own, so no two parts can import each other."""


def imports_of(path):
    parts = ("patchsynth", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [
                *(parts[: len(parts) - node.level + 1] if node.level else ()),
                *filter(None, (node.module or "").split(".")),
            ]
            yield from ([*base, alias.name] for alias in node.names)


def layer_of(name):
    return next(n for n, layer in enumerate(LAYERS) if name in layer)


@pytest.mark.parametrize(
    "top", sorted(p.stem for p in PACKAGE.iterdir() if p.suffix == ".py" or (p / "__init__.py").exists())
)
def test_imports_run_one_way(top):
    for path in [*PACKAGE.glob(f"{top}.py"), *PACKAGE.glob(f"{top}/**/*.py")]:
        for name in imports_of(path):
            assert top == "slicer_support" or name[0] not in ("slicer", "qt", "ctk", "vtk"), (path, name)
            assert top != "patches" or name[0] not in ("SimpleITK", "nibabel"), (path, name)
            if name[0] == "patchsynth":
                inner = name[1] if name[1:] and name[1] not in (*patchsynth.__all__, "__version__") else "__init__"
                assert inner == top or layer_of(inner) < layer_of(top), (path, name)
                assert top != "patches" or inner not in ("volume", "itk", "io"), (path, name)


def test_options_results_and_help_do_not_load_numba():
    script = f"""
import contextlib, sys, patchsynth
from patchsynth.cli.main import main
for name in patchsynth.__all__:
    if name[0].isupper():
        getattr(patchsynth, name)
for arguments in [[], *([command] for command in {list(_COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        main([*arguments, "--help"])
    assert "numba" not in sys.modules, arguments
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--database" in done.stdout


def test_a_default_synthesis_loads_neither_itk_nor_scipys_filters():
    script = """
import sys, numpy as np, patchsynth as ps
z, y, x = np.indices((30, 30, 30)) - 14.5
def head(size):
    depth = np.sqrt(z**2 + y**2 / 1.2 + x**2) / size
    return ps.Volume((depth < 1) * (2 + np.cos(9 * depth) + y / 30), np.diag([6.0, 6, 6, 1]))
database = ps.Database(tuple(ps.Atlas(str(n), {"T1": head(n), "T2": head(n)}) for n in (10, 12)))
ps.synthesize({"T1": head(11)}, database, "T2")
assert not {"SimpleITK", "scipy.ndimage"} & {*sys.modules}
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
