"""Problems as TOML."""

import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array, as_array
from invariant.base.errors import InputError
from spmpc.base.files import PathLike, Table, prefixed, read_text, validated
from spmpc.base.limits import PROBLEM_CELLS, limited
from spmpc.base.periodic import Periodic, periodic_array
from spmpc.base.schedule import ByPhase, Calendar, as_seconds
from spmpc.base.text import suggestion
from spmpc.model.costs import Moves, Peak, Quadratic, Tracking
from spmpc.model.error_states import with_error_states
from spmpc.model.labels import Labels, Quantity
from spmpc.model.laws import Bounded, Discrete, Law, Normal, TruncatedNormal, Uniform
from spmpc.model.problem import Problem
from spmpc.model.system import System
from spmpc.problem_files.allowance import Allowance
from spmpc.problem_files.constraints import constraints_of
from spmpc.problem_files.schema import (
    DEPTHS,
    PER_ROW,
    BoxTable,
    CostTable,
    DisturbanceTable,
    LawFile,
    ProblemFile,
    SystemTable,
)
from spmpc.problem_files.shorthand import Shorthand

_LEAST_DIVISOR = 1e-50  # dividing by less would overflow
_LAW_ARRAYS = 4  # a law keeps about this many arrays of the size of its points or half widths

T = TypeVar("T")
File = TypeVar("File", bound=Table)
_MOST_NESTED = 8
_STRING_OR_COMMENT = re.compile(
    r'"{3}(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'{3}(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*'?|#[^\n]*",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[^.,=\n]*+){{{_MOST_NESTED + 2}}}")
_LONG_NUMBER = re.compile(r"\b0[xob]\w{1000}")


def _discrete(points: Array, mean: Array | None = None, **others: Any) -> Law:
    return Discrete(points, offset=mean, **others)


def _truncated(half_width: Array, std: Any = None, cut: Any = None, mean: Any = None) -> Law:
    if (std is None) == (cut is None):
        raise InputError("the truncated-normal law needs either the key 'std' or the key 'cut'")
    if std is None and not cut > _LEAST_DIVISOR:
        raise InputError(f"cut must be positive, not {cut:g}")
    return TruncatedNormal(half_width, half_width / cut if std is None else std, mean)


def _normal(covariance: Array, risk: Any = None, mean: Any = None) -> Law:
    if risk is None:
        raise InputError(
            "the normal law needs the key 'risk': the chance of a step beyond its cut, or 0 for no "
            "cut"
        )
    return Normal(covariance, risk, mean)


# Each law's maker, the key that it needs, and the keys that it may have.
_LAWS: dict[str, tuple[Callable[..., Law], str, list[str]]] = {
    "truncated-normal": (_truncated, "half_width", ["std", "cut", "mean"]),
    "normal": (_normal, "covariance", ["risk", "mean"]),
    "uniform": (Uniform, "half_width", ["mean"]),
    "bounded": (Bounded, "half_width", ["mean"]),
    "discrete": (_discrete, "points", ["weights", "mean", "margin", "padding"]),
    "empirical": (_discrete, "points", ["mean", "margin", "padding"]),
}


def load_problem(path: PathLike) -> Problem:
    """Read a problem file.

    Parameters
    ----------
    path : path
        A TOML file, as `spmpc init` writes. The files that it names are looked for beside it.

    Returns
    -------
    Problem
        With every schedule and profile spelt out.

    Raises
    ------
    InputError
        For any fault in the file. The message names the key.
    """
    with prefixed(path):
        return parse_problem(read_text(path), Path(path).parent)


def parse_problem(text: str, folder: Path) -> Problem:
    """The problem in `text`, whose paths are relative to `folder`."""
    file = parse_tables(text, ProblemFile)
    step = None if file.system.step is None else as_seconds(file.system.step, "system.step")
    calendar = Calendar.of(file.period, step)
    _check_constraints(file, calendar.period, 1)
    allowance = Allowance()
    if file.disturbance.file is not None:
        _include_law(file, folder)
    shorthand = Shorthand(calendar, folder, allowance)
    _spell_out(file.system, "system.", shorthand, {})
    system = _system(file.system, calendar, allowance)
    _check_constraints(file, calendar.period, system.at(0)[0].shape[1])
    _spell_out(file, "", shorthand, _vector_sizes(system))
    return _problem(file, system, calendar, tuple(shorthand.readings), allowance)


def parse_tables(text: str, model: type[File]) -> File:
    """TOML as the tables of `model`."""
    too_deep = InputError(f"has a value that is nested more than {_MOST_NESTED} deep")
    bare = _STRING_OR_COMMENT.sub("", text)
    if _LONG_KEY.search(bare):  # tomllib's memory grows with the square of a dotted key's length
        raise too_deep
    if _LONG_NUMBER.search(bare):  # Python would refuse to print it in a message
        raise InputError("has a number of more than 1,000 digits")
    try:
        data = tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}") from None
    level: list[Any] = [data]
    for _ in range(_MOST_NESTED + 2):
        parts = (each.values() if isinstance(each, dict) else each for each in level)
        level = [each for part in parts for each in part if isinstance(each, dict | list)]
    if level:
        raise too_deep
    return validated(model, data)


def _include_law(file: ProblemFile, folder: Path) -> None:
    """Take the disturbance, and the envelope that goes with it, from the file that it names."""
    table = file.disturbance
    if table.model_fields_set != {"file"}:
        raise InputError("disturbance.file takes the place of every other key of its table")
    with prefixed(table.file):
        law = parse_tables(read_text(folder / str(table.file)), LawFile)
        if law.forecast is not None and file.forecast is not None:
            raise InputError("has a [forecast] table, and so has the problem; keep one of them")
    file.disturbance, file.forecast = law.disturbance, file.forecast or law.forecast


def _spell_out(table: Table, path: str, shorthand: Shorthand, sizes: dict[str, int]) -> None:
    """Replace every schedule, profile and stored matrix within the table by its numbers."""
    for key, value in vars(table).items():
        if isinstance(value, SystemTable):  # it came first, as it gives the sizes
            continue
        if isinstance(value, Table):
            _spell_out(value, f"{path}{key}.", shorthand, sizes)
        elif key == "constraint":
            for number, each in enumerate(value, start=1):
                _spell_out(each, f"{each.name or f'constraint {number}'}: ", shorthand, sizes)
        elif key in DEPTHS:
            size = _states(table) if key == "capacity" else sizes.get(key, sizes.get(path))
            depth = DEPTHS[key]
            if key in PER_ROW and getattr(table, "H", None) is not None:
                depth, size = depth + 1, None
            value = shorthand.expand(value, f"{path}{key}", depth, size)
            if isinstance(value, ByPhase) and depth == 1:  # a lone number is a vector of one
                value = [[each] if isinstance(each, int | float) else each for each in value]
            setattr(table, key, value)


def _states(table: Any) -> int | None:
    """The number of states for a capacity, of a system whose A is spelt out."""
    return None if table.capacity is None else len(periodic_array(table.A, "system.A", 2)[0])


def _vector_sizes(system: System) -> dict[str, int]:
    """The length of the vectors under each key or in each table, as the first phase has them."""
    states, inputs, disturbances = (matrix.shape[1] for matrix in system.at(0))
    return (
        dict.fromkeys(["g", "domain.", "cost.tracking.", "cost.quadratic."], states)
        | dict.fromkeys(
            ["on_input", "on_move", "input.", "cost.", "cost.moves.", "cost.peak."], inputs
        )
        | dict.fromkeys(["forecast.", "mean", "half_width", "std", "padding"], disturbances)
    )


def _check_constraints(file: ProblemFile, period: int, states: int) -> None:
    """The limits of `Problem` on constraints, before any of them is spelt out."""
    if period * limited(len(file.constraint) or 1, "constraints") * states > PROBLEM_CELLS:
        raise InputError(
            f"period times constraints times states is over the limit of {PROBLEM_CELLS:,}"
        )


def _problem(
    file: ProblemFile,
    system: System,
    calendar: Calendar,
    readings: tuple[str, ...],
    allowance: Allowance,
) -> Problem:
    period, names = calendar.period, file.system
    _respell(file.controller, "controller", policy="recourse")
    _respell(file.disturbance, "disturbance", persistence="autoregression")
    if (autoregression := file.disturbance.autoregression) is not None:
        _spend_on_error_states(file, system, period, allowance)
    states, inputs, disturbances = (
        [*map(_quantity, each)] for each in (names.states, names.inputs, names.disturbances)
    )
    labels = Labels(states, inputs, disturbances, _quantity(file.cost.name))
    for key, matrix in zip(("states", "inputs", "disturbances"), system.at(0), strict=True):
        if 0 < len(getattr(names, key)) != matrix.shape[1] and system.period == 1:
            raise InputError(
                f"system.{key} has {len(getattr(names, key))} names, not {matrix.shape[1]}"
            )
    constraints = constraints_of(file, system, labels)
    terms = {Quadratic: "quadratic", Tracking: "tracking", Moves: "moves", Peak: "peak"}
    tables = {term: getattr(file.cost, key) for term, key in terms.items()}
    options: dict[str, Any] = vars(file.controller) | vars(file.simulation)
    options |= {
        "input": _boxes(file.input, "input", period, allowance),
        "domain": _boxes(file.domain, "domain", period, allowance),
        "disturbance": _laws(file.disturbance, calendar, allowance),
        "forecast": file.forecast and _boxes(file.forecast, "forecast", period, allowance),
        "forecaster": file.forecast and file.forecast.method,
        "clock": file.disturbance.clock,
        "readings": readings,
        "columns": file.disturbance.columns,
        "price": _price(file.cost, calendar),
        "costs": [term(**vars(table)) for term, table in tables.items() if table is not None],
        "horizon": calendar.steps(file.controller.horizon, "controller.horizon"),
        "steps": calendar.steps(file.simulation.steps, "simulation.steps"),
        "start": calendar.phase(file.simulation.start, "simulation.start"),
    }
    try:
        given = {key: value for key, value in options.items() if value is not None}
        problem = Problem(system, constraints=constraints, period=period, labels=labels, **given)
    except InputError as error:
        raise InputError(_with_file_key(str(error), file)) from None
    return problem if autoregression is None else with_error_states(problem, autoregression)


def _respell(table: Table, path: str, **renamed: str) -> None:
    """Move the value of each old key to its new one."""
    for old, new in renamed.items():
        if (value := getattr(table, old)) is not None:
            if getattr(table, new) is not None:
                raise InputError(f"{path}.{old} is the old name of {path}.{new}; give only {new}")
            vars(table).update({old: None, new: value})


def _spend_on_error_states(
    file: ProblemFile, system: System, period: int, allowance: Allowance
) -> None:
    """They give every phase its own matrices, domain and normals."""
    key = "disturbance.autoregression"
    if errors := int(np.count_nonzero(as_array(file.disturbance.autoregression, key, 1))):
        states, *others = (matrix.shape[1] for matrix in system.at(0))
        allowance.spend(key, (states + errors) * (3 * (states + errors) + sum(others)), period)
        allowance.spend(key, states + errors, period * len(file.constraint))


def _price(table: CostTable, calendar: Calendar) -> Any:
    if table.price_per_hour is None:
        return table.price
    if table.price is not None or calendar.step is None:
        raise InputError("cost.price_per_hour needs system.step, and takes the place of cost.price")
    hourly = periodic_array(table.price_per_hour, "cost.price_per_hour", 1)
    prices = [each * (calendar.step / 3600) for each in hourly.entries]
    return prices[0] if hourly.constant else prices


def _quantity(label: str) -> Quantity:
    """A name, with its unit in brackets at the end if it has one."""
    found = re.fullmatch(r"(.*\S) [(\[]([^()\[\]]*)[)\]]", label.strip())
    return Quantity(*found.groups()) if found else Quantity(label.strip())


def _system(table: SystemTable, calendar: Calendar, allowance: Allowance) -> System:
    given = {"A": table.A, "B": table.B} | ({} if table.D is None else {"D": table.D})
    for key, value in given.items():
        periodic_array(value, f"system.{key}", 2).check(calendar.period)
    system = System(table.A, table.B, table.D, calendar.step)
    if not table.continuous:
        if table.capacity is not None:
            raise InputError("system.capacity is for a model with continuous = true")
        return system
    if calendar.step is None:
        raise InputError("a continuous model needs system.step")
    capacity = periodic_array(
        [1] if table.capacity is None else table.capacity, "system.capacity", 1
    )
    capacity.check(calendar.period)
    phases, count = [], max(system.period, len(capacity.entries))
    # Each phase has an exponential of [A B D], made square.
    allowance.spend("system.continuous", sum(each.shape[1] for each in system.at(0)) ** 2, count)
    for phase in range(count):
        matrices, each = system.at(phase), capacity[phase]
        if len(each) not in (1, len(matrices[0])) or not (each > _LEAST_DIVISOR).all():
            raise InputError(f"system.capacity needs {len(matrices[0])} positive entries")
        phases.append([matrix / each[:, None] for matrix in matrices])
    A, B, D = phases[0] if len(phases) == 1 else zip(*phases, strict=True)
    return System.from_continuous(A, B, D, step=calendar.step)


def _with_file_key(message: str, file: ProblemFile) -> str:
    """A message that starts with an argument of `Problem`, starting with the file's key."""
    word, _, rest = message.partition(" ")
    keys = {
        key: f"{table}.{key}"
        for table in ("controller", "cost", "simulation")
        for key in vars(getattr(file, table))
    }
    if message.startswith("unknown forecaster"):
        return message.replace("forecaster", "forecast.method", 1)
    if rest.startswith("has shape"):
        boxes = "input", "domain", "forecast"
        keys |= {key: f"{key}.lower (like {key}.upper)" for key in boxes}
        if file.disturbance.law in _LAWS:
            main = _LAWS[file.disturbance.law][1]
            each = {"points": "each of ", "covariance": "each row of "}.get(main, "")
            keys["disturbance"] = f"{each}disturbance.{main}"
    return f"{keys.get(word, word)} {rest}"


def _boxes(
    table: BoxTable, key: str, period: int, allowance: Allowance
) -> Polytope | list[Polytope]:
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

    given = {"lower": table.lower, "upper": table.upper}
    ends = {
        name: periodic_array(end, f"{key}.{name}", 1, infinite=key == "domain")
        for name, end in given.items()
    }
    dimension = limited(_longest(ends.values()) or 1, "dimension")
    allowance.spend(key, 2 * dimension**2, _phases(ends.values()))
    return _each_phase(box, ends, key, period)


def _laws(
    table: DisturbanceTable, calendar: Calendar, allowance: Allowance
) -> Law | list[Law] | None:
    if table.law is None:
        raise InputError("the key 'disturbance.law' is missing")
    if table.law == "none":
        if unused := [key for key, value in table if value is not None and key != "law"]:
            raise InputError(f"with no disturbance there is no use for 'disturbance.{unused[0]}'")
        return None
    if table.law not in _LAWS:
        hint = suggestion(table.law, [*_LAWS, "none"])
        raise InputError(f"unknown disturbance.law {table.law!r}{hint}")
    if table.step is not None and calendar.step not in (
        None,
        as_seconds(table.step, "disturbance.step"),
    ):
        raise InputError(
            f"the law was fitted at a step of {table.step}, but system.step is {calendar.step:g} s"
        )
    make, needed, optional = _LAWS[table.law]
    given = {
        key: value for key, value in vars(table).items() if key in DEPTHS and value is not None
    }
    if needed not in given:
        raise InputError(f"the {table.law} law needs the key 'disturbance.{needed}'")
    if unused := sorted(given.keys() - {needed, *optional}):
        raise InputError(f"the {table.law} law has no use for the key 'disturbance.{unused[0]}'")
    values = {
        key: periodic_array(value, f"disturbance.{key}", DEPTHS[key])
        for key, value in given.items()
    }
    fitted, main = _phases(values.values()), values[needed]
    limited(max((each.shape[-1] for each in main.entries), default=0) or 1, "dimension")
    if main.constant:  # each phase's law has its own copy
        allowance.spend(f"disturbance.{needed}", _LAW_ARRAYS * main[0].size, fitted)
    if table.step is not None and calendar.period % fitted == 0:  # a day's law serves a week
        laws = _each_phase(make, values, "disturbance", fitted)
        return laws * (calendar.period // fitted) if isinstance(laws, list) else laws
    return _each_phase(make, values, "disturbance", calendar.period)


def _phases(values: Iterable[Periodic[Array]]) -> int:
    return max(len(value.entries) for value in values)


def _longest(values: Iterable[Periodic[Array]]) -> int:
    return max((len(each) for value in values for each in value.entries), default=0)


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
