"""The problem file that `spmpc init` writes, and the weather beside it."""

import importlib.resources
import json
from pathlib import Path

from invariant.errors import InputError
from spmpc import text
from spmpc.files import atomic
from spmpc.office import OfficeZone


def write_template(path: Path) -> list[Path]:
    """Write both files, neither of which may exist yet, and return their paths."""
    weather, zone = path.with_name(f"{path.stem}-weather.csv"), OfficeZone()
    for each in (path, weather):
        if each.exists():
            raise InputError(f"{each}: exists already, and is left as it is; give another name")
    rows = ["time,outside,sun,gains,sun spread"]
    for phase, law in enumerate(zone.weather()):
        values = (
            f"{value:.6f}".rstrip("0").rstrip(".") for value in (*law.mean, law.half_width[1])
        )
        rows.append(",".join([text.clock(phase * zone.step), *values]))
    template = importlib.resources.files("spmpc").joinpath("office.toml").read_text("utf-8")
    problem = template.replace('"WEATHER"', json.dumps(weather.name, ensure_ascii=False))
    for each, content in ((weather, "\n".join([*rows, ""])), (path, problem)):
        with atomic(each) as file:
            file.write(content.encode())
    return [path, weather]
