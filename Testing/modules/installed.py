"""Runs the self-tests from an installed tree, with only the packages that Slicer bundles. The worker has the rest."""

import sys
from pathlib import Path

NOT_IN_SLICER = ("numba", "llvmlite", "nibabel", "isal", "platformdirs", "threadpoolctl", "tqdm", "distributed")

if __name__ == "__main__":
    tree = Path(sys.argv[1])
    sys.modules.update(dict.fromkeys(NOT_IN_SLICER))
    sys.path.insert(0, str(tree))

    from Testing.run_in_slicer import MODULES, run_self_tests
    from Testing.slicer_host.application import start

    host = start(tree)
    for name in MODULES:
        host.load(name)
    failures = run_self_tests()
    host.check()
    host.close()
    ours = [module for name, module in sys.modules.items() if name.startswith(("patchsynth", *MODULES))]
    strays = [module for module in ours if not Path(module.__file__).is_relative_to(tree)]
    assert not (failures or strays or host.errors), (failures, strays, host.errors)
