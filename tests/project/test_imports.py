"""What an import must not load."""

import subprocess
import sys

import pytest
from problems import ROOT


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("invariant", {"spmpc", "matplotlib"}),
        ("spmpc.energy.studies", {"matplotlib", "cvxpy", "pandapower", "gymnasium"}),
        ("spmpc.cli", {"matplotlib", "cvxpy", "pandas", "scipy.linalg", "spmpc.energy"}),
    ],
)
def test_imports_point_one_way(module, absent):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).split()
    assert module in loaded
    assert not absent & set(loaded)
