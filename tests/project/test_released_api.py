"""Programs written against a release keep working: its names, module paths, arguments and flags."""

import importlib
import json
import subprocess
import sys

import pytest
from problems import ROOT
from project.public_api import record

import spmpc

# Defaults that are spelt otherwise now, and act as before in every call that a release allowed.
RESPELT = {"spmpc.data.fit": "window=0"}
RELEASES = sorted(ROOT.glob("tests/stored/api-*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def broken_calls(old, new):
    """What a call that suited the `old` arguments would trip over in the `new` ones."""

    def positional(words):
        return words[: words.index("*")] if "*" in words else words

    def bare(words):
        return [word.partition("=")[0] for word in words]

    faults = [word for word in old if word not in new and ("=" in word or word not in bare(new))]
    faults += [word for word in new if word not in old and "=" not in word and word[0] != "*"]
    before = [word for word in bare(positional(old)) if not word.startswith("**")]
    if bare(positional(new))[: len(before)] != before:
        faults.append("the order")
    return faults


@pytest.mark.parametrize(
    ("new", "fine"),
    [
        ("a b=1 c=2 * k=0 m=1", True),
        ("a=0 b=1 * k=0", True),
        ("a c=2 b=1 * k=0", False),
        ("a b=2 * k=0", False),
        ("a * b=1 k=0", False),
        ("a b=1 * k=0 m", False),
        ("a b * k=0", False),
        ("a b=1", False),
    ],
)
def test_the_comparison_of_arguments_can_object(new, fine):
    assert (not broken_calls(["a", "b=1", "*", "k=0"], new.split())) == fine


def test_every_released_name_argument_and_flag_remains(released):
    now, broken = record(), {}
    assert [path for path in released if path not in now] == []
    for path, old in released.items():
        faults = [flag for flag in old.get("flags", []) if flag not in now[path]["flags"]]
        if "arguments" in old:
            faults += broken_calls(old["arguments"], now[path].get("arguments", []))
        faults = [fault for fault in faults if fault != RESPELT.get(path)]
        broken |= {path: faults} if faults else {}
    assert broken == {}


def test_each_name_still_imports_from_the_module_that_defined_it(released):
    defined = {path: about["module"] for path, about in released.items() if "module" in about}
    assert len(defined) > 100
    for path, module in defined.items():
        package, _, name = path.rpartition(".")
        now = getattr(importlib.import_module(package), name)
        assert getattr(importlib.import_module(module), name) is now


def test_old_paths_work_in_every_form_of_import_in_a_fresh_process():
    code = """
from spmpc.energy.services.network import *
from spmpc.sets import *
from spmpc.energy.lp import Program
from spmpc.costs import Cost
from spmpc.estimate import saving_of
from spmpc.sets import choose_method
from spmpc import laws, text
import invariant.stage, spmpc.mpc.solver
assert Network is spmpc.energy.Network is spmpc.energy.services.network.Network
assert compute_sets is spmpc.compute_sets
assert laws.Uniform is spmpc.Uniform and spmpc.problem.Problem is spmpc.Problem
assert invariant.stage.pre is invariant.pre and invariant.polytope.Polytope is spmpc.Polytope
assert spmpc.simulation.validate is spmpc.validate and text.DAY == 86400
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


def test_names_that_never_existed_are_still_missing():
    assert not hasattr(spmpc, "nothing")
    assert not hasattr(spmpc.sets, "nothing")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("spmpc.mpc.nothing")
