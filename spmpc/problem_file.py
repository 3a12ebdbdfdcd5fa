"""Problems as TOML."""

import tomllib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pydantic

from invariant import Polytope
from invariant.arrays import Array
from invariant.errors import InputError
from spmpc.constraint import Constraint
from spmpc.costs import Moves, Peak, Tracking
from spmpc.files import PathLike, Table, prefixed, read_text, validated
from spmpc.laws import Discrete, Law, TruncatedNormal, Uniform
from spmpc.limits import limited
from spmpc.periodic import Periodic, periodic_array
from spmpc.problem import Problem
from spmpc.system import System
from spmpc.text import suggestion

T = TypeVar("T")


class _System(Table):
    A: Any
    B: Any
    D: Any = None
    step: float | None = None


class _Box(Table):
    lower: Any
    upper: Any


class _Disturbance(Table):
    law: str
    mean: Any = None
    half_width: Any = None
    std: Any = None
    points: Any = None
    weights: Any = None


class _Constraint(Table):
    g: Any
    h: Any
    loss: str | None = None
    allowed: Any = None
    max_loss: Any = None
    forgetting: Any = 1.0
    counted: Any = True
    name: str | None = None


class _Controller(Table):
    layers: int | None = None
    horizon: int | None = None
    method: str | None = None
    policy: str | None = None


class _Tracking(Table):
    reference: Any
    weight: Any


class _Moves(Table):
    weight: Any


class _Peak(Table):
    charge: Any


class _Cost(Table):
    price: Any = None
    tracking: _Tracking | None = None
    moves: _Moves | None = None
    peak: _Peak | None = None


class _Simulation(Table):
    x0: Any = None
    start: int | None = None
    steps: int | None = None
    runs: int | None = None
    seed: int | None = None


class _File(Table):
    period: int
    system: _System
    input: _Box
    domain: _Box
    disturbance: _Disturbance
    constraint: list[_Constraint] = pydantic.Field(default_factory=list)
    controller: _Controller = _Controller()
    cost: _Cost = _Cost()
    simulation: _Simulation = _Simulation()


def _discrete(points: Array, weights: Array | None = None, mean: Array | None = None) -> Law:
    return Discrete(points, weights, offset=mean)


# Each law's maker, the keys that it needs, and the keys that it may have.
_LAWS: dict[str, tuple[Callable[..., Law], list[str], list[str]]] = {
    "truncated-normal": (TruncatedNormal, ["half_width", "std"], ["mean"]),
    "uniform": (Uniform, ["half_width"], ["mean"]),
    "discrete": (_discrete, ["points"], ["weights", "mean"]),
    "empirical": (_discrete, ["points"], ["mean"]),
}


def load_problem(path: PathLike) -> Problem:
    """Read a problem file. Any fault in it raises `InputError`, which names the key."""
    with prefixed(path):
        text = read_text(path)
        try:
            data = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid TOML: {error}") from None
        return _problem(validated(_File, data))


def _problem(file: _File) -> Problem:
    period = limited(file.period, "period")
    for key, value in vars(file.system).items():
        if key != "step" and value is not None:
            periodic_array(value, f"system.{key}", 2).check(period)
    constraints = []
    for number, table in enumerate(file.constraint, start=1):
        with prefixed(table.name or f"constraint {number}"):
            constraints.append(Constraint(**vars(table)))
    terms = (Tracking, file.cost.tracking), (Moves, file.cost.moves), (Peak, file.cost.peak)
    costs = [term(**vars(table)) for term, table in terms if table is not None]
    options: dict[str, Any] = (
        vars(file.controller) | vars(file.simulation) | {"price": file.cost.price, "costs": costs}
    )
    parts: dict[str, Any] = {
        "input": _boxes(file.input, "input", period),
        "domain": _boxes(file.domain, "domain", period),
        "disturbance": _laws(file.disturbance, period),
    }
    system = System(**vars(file.system))
    try:
        given = {key: value for key, value in (parts | options).items() if value is not None}
        return Problem(system, constraints=constraints, period=period, **given)
    except InputError as error:
        raise InputError(_with_file_key(str(error), file)) from None


def _with_file_key(message: str, file: _File) -> str:
    """A message that starts with an argument of `Problem`, starting with the file's key."""
    word, _, rest = message.partition(" ")
    keys = {
        key: f"{table}.{key}"
        for table in ("controller", "cost", "simulation")
        for key in vars(getattr(file, table))
    }
    if rest.startswith("has shape"):
        keys |= {key: f"{key}.lower (like {key}.upper)" for key in ("input", "domain")}
        main = _LAWS[file.disturbance.law][1][0]
        keys["disturbance"] = f"{'each of ' if main == 'points' else ''}disturbance.{main}"
    return f"{keys.get(word, word)} {rest}"


def _boxes(table: _Box, key: str, period: int) -> Polytope | list[Polytope]:
    def box(lower: Array, upper: Array) -> Polytope:
        if lower.shape != upper.shape or not lower.size:
            raise InputError(
                f"{key}.lower has shape {lower.shape} and {key}.upper has shape {upper.shape}; "
                "they need the same number of entries, at least one"
            )
        if (lower > upper).any():
            index = int(np.argmax(lower > upper))
            raise InputError(
                f"{key}.lower is above {key}.upper at index {index}: "
                f"{lower[index]:g} > {upper[index]:g}"
            )
        return Polytope.box(lower, upper)

    ends = {name: periodic_array(end, f"{key}.{name}", 1) for name, end in vars(table).items()}
    return _each_phase(box, ends, key, period)


def _laws(table: _Disturbance, period: int) -> Law | list[Law]:
    if table.law not in _LAWS:
        raise InputError(f"unknown disturbance.law {table.law!r}{suggestion(table.law, _LAWS)}")
    make, needed, optional = _LAWS[table.law]
    given = {key: value for key, value in vars(table).items() if key != "law" and value is not None}
    for key in needed:
        if key not in given:
            raise InputError(f"the {table.law} law needs the key 'disturbance.{key}'")
    for key in given:
        if key not in needed + optional:
            raise InputError(f"the {table.law} law has no use for the key 'disturbance.{key}'")
    values = {
        key: periodic_array(value, f"disturbance.{key}", 2 if key == "points" else 1)
        for key, value in given.items()
    }
    return _each_phase(make, values, "disturbance", period)


def _each_phase(
    make: Callable[..., T], values: dict[str, Periodic[Array]], key: str, period: int
) -> T | list[T]:
    """One object for all phases if no argument varies, and otherwise one per phase."""

    def at(phase: int) -> T:
        with prefixed(f"{key} at phase {phase}"):
            return make(**{name: value[phase] for name, value in values.items()})

    for value in values.values():
        value.check(period)
    if all(value.constant for value in values.values()):
        return at(0)
    return [at(phase) for phase in range(period)]
