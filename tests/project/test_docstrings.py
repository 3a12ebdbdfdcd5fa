"""Public docstrings: held to their signatures, and their examples run."""

import ast
import dataclasses
import doctest
import inspect
import textwrap

import griffe
import pytest
from project.public_api import exports, members

PUBLIC = {path: value for path, value in exports() if path != "spmpc.cli.main"}
PUBLIC = {path: value for path, value in PUBLIC.items() if callable(value)}
POINTERS = "As `", "Internal. ", "Old name of `"  # described elsewhere, or not for users
MAIN = [
    "invariant.Polytope",
    "invariant.Stage",
    "invariant.pre",
    "invariant.maximal_sequence",
    "invariant.nested_layers",
    "invariant.certify",
    "spmpc.System",
    "spmpc.Constraint",
    "spmpc.Problem",
    "spmpc.Bounded",
    "spmpc.Counter",
    "spmpc.OfficeZone",
    "spmpc.compute_sets",
    "spmpc.Controller",
    "spmpc.simulate",
    "spmpc.validate",
    "spmpc.replay",
    "spmpc.sweep",
    "spmpc.data.fit",
    "spmpc.data.resample",
    "spmpc.energy.Battery",
    "spmpc.energy.Site",
    "spmpc.energy.Scheduler",
    "spmpc.energy.size",
    "spmpc.energy.two_stage",
    "spmpc.energy.multi_stage",
]


def entries(value, *kinds):
    """The items under some headings of a NumPy-style docstring."""
    sections = griffe.Docstring(inspect.getdoc(value) or "").parse("numpy", warnings=False)
    return [item for each in sections if each.kind.value in kinds for item in each.value]


def raised_by(function):
    """The errors that a function's own body raises by name."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, TypeError):
        return set()
    raised = (node.exc for node in ast.walk(tree) if isinstance(node, ast.Raise))
    names = {getattr(getattr(each, "func", None), "id", "") for each in raised}
    return {name for name in names if name.endswith("Error")}


def faults_of(value):
    """What the docstring of a function or a class leaves out, or has that the code has not."""
    if not inspect.getdoc(value) or (value.__doc__ or "").startswith(f"{value.__name__}("):
        return ["no docstring"]
    if inspect.getdoc(value).startswith(POINTERS) or getattr(value, "_is_protocol", False):
        return []
    is_class = inspect.isclass(value)
    try:
        signature = inspect.signature(value)
    except ValueError:  # an error class that takes only a message
        return []
    old = getattr(value.__init__ if is_class else value, "old_keywords", ())
    taken = [name for name in signature.parameters if name not in ("self", "cls", *old)]
    given = {item.name.lstrip("*"): item for item in entries(value, "parameters")}
    faults = [f"no argument {name}" for name in given if name not in taken]
    if is_class:  # the fields of a result are described once, as attributes
        described = {name: item for item in entries(value, "attributes") for name in _names(item)}
        given = described | given
    faults += [f"{name} is not described" for name in taken if not _describes(given.get(name))]
    returns = not is_class and signature.return_annotation not in (None, "None")
    if returns and not any(map(_describes, entries(value, "returns", "yields"))):
        faults.append("no result")
    bodies = [getattr(value, name, None) for name in ("__init__", "__post_init__")]
    listed = " ".join(str(item.annotation) for item in entries(value, "raises"))
    raised = set().union(*map(raised_by, bodies if is_class else [value]))
    return faults + [f"{name} is not under Raises" for name in raised if name not in listed]


def _names(item):
    return item.name.split(", ")


def _describes(item):
    return item is not None and bool(item.annotation) and bool(item.description)


def member_faults(cls, name):
    member = inspect.getattr_static(cls, name, None)
    if inspect.isfunction(member) or isinstance(member, staticmethod | classmethod):
        return faults_of(getattr(cls, name))
    named = [each for base in cls.__mro__ for each in entries(base, "attributes", "parameters")]
    is_property = hasattr(member, "fget") or hasattr(member, "func")
    if any(name in _names(item) for item in named) or (is_property and member.__doc__):
        return []
    return ["not described"]


@pytest.mark.parametrize("path", PUBLIC)
def test_the_docstring_gives_the_arguments_the_result_and_the_errors(path):
    value = PUBLIC[path]
    faults = faults_of(value)
    for name in members(value) if inspect.isclass(value) else ():
        faults += [f"{name}: {fault}" for fault in member_faults(value, name)]
    assert not faults, "\n".join(faults)


def test_that_check_can_object():
    def function(x, y) -> int:
        """Do it.

        Parameters
        ----------
        x : float
            In kW.
        z : float
            Gone.
        """
        raise ValueError(x, y)

    assert faults_of(function) == [
        "no argument z",
        "y is not described",
        "no result",
        "ValueError is not under Raises",
    ]
    assert faults_of(dataclasses.make_dataclass("Bare", ["x"])) == ["no docstring"]


def examples_of(path):
    """Each example starts with no names, so that it shows its imports."""
    found = doctest.DocTestFinder().find(PUBLIC[path], path, globs={})
    return [each for each in found if each.examples]


@pytest.mark.parametrize("path", [path for path in PUBLIC if path in MAIN or examples_of(path)])
def test_the_example_prints_what_it_shows(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = examples_of(path)
    assert any(example.want for each in examples for example in each.examples)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not sum(runner.run(each).failed for each in examples)
