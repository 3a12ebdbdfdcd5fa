"""Install the lowest versions that pyproject.toml allows, and run a quick part of the tests."""

import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TOOLS = {"test", "benchmarks", "docs", "lint"}  # extras for work on the project, not for its users

# Between them, they call on every dependency.
TESTS = [
    "tests/invariant/polytopes/test_against_polytope.py",
    "tests/invariant/polytopes/test_against_pycddlib.py",
    "tests/spmpc/cli/test_commands.py",
    "tests/spmpc/cli/test_faults.py",
    "tests/spmpc/control/test_horizon.py",
    "tests/spmpc/data",
    "tests/spmpc/energy/delivery",
    "tests/spmpc/energy/lp",
    "tests/spmpc/energy/microgrid/test_scheduling.py",
    "tests/spmpc/energy/network",
    "tests/spmpc/energyplus",
    "tests/spmpc/gym",
    "tests/spmpc/model/test_system.py",
    "tests/spmpc/plots",
    "tests/spmpc/problem_files/test_reader.py",
    "tests/spmpc/problem_files/test_stored_arrays.py",
    "tests/spmpc/simulation/test_workers.py",
]


def pins() -> list[str]:
    """Each requirement of a user's install, at exactly its lowest version."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    needed = [each for name in extras if name not in TOOLS for each in extras[name]]
    found = []
    for requirement in project["dependencies"] + needed:
        if not (floor := re.match(r"([^<>=]+)>=([\w.]+)", requirement)):
            sys.exit(f"pyproject.toml states no lowest version of {requirement}")
        found.append(f"{floor[1]}=={floor[2]}")
    return found


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        venv.create(scratch, with_pip=True)
        python = [f"{scratch}/bin/python", "-m"]
        install = ["pip", "install", "--quiet", "--no-compile", ".[test]", *pins()]
        test = ["pytest", "-n", "auto", "--maxprocesses", "4", "-m", "not slow", *TESTS]
        for command in (install, test):
            if status := subprocess.call([*python, *command], cwd=ROOT):
                sys.exit(status)


if __name__ == "__main__":
    main()
