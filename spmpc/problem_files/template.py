"""The problem files that `spmpc init` writes: on assumed weather, or on a fitted law."""

import importlib.resources
import json
import math
import os
import string
from pathlib import Path

import numpy as np

from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.clock import DAY
from spmpc.base.files import check_writable, prefixed, read_text, write_texts
from spmpc.base.schedule import as_seconds
from spmpc.model.office import OfficeZone
from spmpc.model.problem import Problem
from spmpc.problem_files.reader import parse_problem, parse_tables
from spmpc.problem_files.schema import LawFile

_SPARE_HEAT = 1.1  # of the steady loss: enough to answer a surprise in the coldest weather too
_SPARE_RANGE = 10.0  # K between the domain and what the weather can do


def write_template(path: Path, law: Path | None = None) -> list[Path]:
    """Write the problem, and unless it takes a `law` file its weather. None may exist yet."""
    weather = path.parent / f"{path.stem}-weather.csv"
    for each in (path,) if law else (path, weather):
        check_writable(each)
        if each.exists():
            raise InputError(f"{each}: exists already, and is left as it is; give another name")
    if law:
        return write_texts(path.parent, {path.name: office_for(law, path.parent)})
    zone, rows = OfficeZone(), ["time,outside,sun,gains,sun spread"]
    for phase, each_law in enumerate(zone.weather()):
        numbers = *each_law.mean, each_law.half_width[1]
        values = (f"{value:.6f}".rstrip("0").rstrip(".") for value in numbers)
        rows.append(",".join([text.clock(phase * zone.step), *values]))
    problem = _template("office.toml").replace('"WEATHER"', _quoted(weather.name))
    write_texts(path.parent, {weather.name: "\n".join([*rows, ""]), path.name: problem})
    return [path, weather]


def office_for(law: Path, folder: Path) -> str:
    """The office zone as a problem file in `folder`, sized for the weather of a fitted law."""
    with prefixed(law):
        fitted = parse_tables(read_text(law), LawFile).disturbance
        by_phase = fitted.points or fitted.mean
        if fitted.step is None or not isinstance(by_phase, list):
            raise InputError("was not written by spmpc fit")
        if np.any(fitted.autoregression):
            raise InputError("has an error state; fit with --forecast persistence instead")
        step = as_seconds(fitted.step, "disturbance.step")
    template, days = (
        string.Template(_template("office-fitted.toml")),
        len(by_phase) * step / DAY,
    )
    values = {
        "period": "1 week" if days == 7 else f"{days:g} day" + "s" * (days > 1),
        "step": f"{step / 60:g} min" if step % 3600 else f"{step / 3600:g} h",
        "law": _quoted(Path(os.path.relpath(law, folder)).as_posix()),
    }
    unsized = template.substitute(values, heater=1, coldest=0, hottest=50, wall=0)
    with prefixed("for the office zone, fit the outside air, the sun and the internal gains"):
        return template.substitute(values, **_sizes(parse_problem(unsized, folder)))


def _sizes(problem: Problem) -> dict[str, int]:
    """The heater, the domain and the outer wall's start, from the extremes of the weather."""
    zone, axes = OfficeZone(), np.vstack([np.eye(3), -np.eye(3)])
    reach = np.max(
        [
            phase.disturbance.support(axes)
            + (phase.forecast.support(axes) if phase.forecast else 0)
            for phase in problem.phases
        ],
        axis=0,
    )
    (warmest, *most), (coldest, *least) = reach[:3], -reach[3:]
    _, _, direct, outer, inner = zone.conductances
    loss = direct + outer * inner / (outer + inner)  # kW/K
    # The sun heats the room air and the inner wall alike, so it counts twice.
    load = loss * max(zone.comfort - coldest, _SPARE_RANGE) - min(2 * least[0] + least[1], 0)
    hottest = max(warmest + (2 * most[0] + most[1]) / loss, zone.comfort)
    return {
        "heater": 10 * math.ceil(_SPARE_HEAT * load / 10),
        "coldest": 10 * math.floor((min(coldest, zone.setback) - _SPARE_RANGE) / 10),
        "hottest": 10 * math.ceil((hottest + _SPARE_RANGE) / 10),
        "wall": round((outer * (coldest + warmest) / 2 + inner * zone.comfort) / (outer + inner)),
    }


def _template(name: str) -> str:
    return importlib.resources.files("spmpc.problem_files").joinpath(name).read_text("utf-8")


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)
