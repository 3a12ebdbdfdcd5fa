"""The commands `fit` and `replay`."""

import json
from pathlib import Path

import pytest
from commands import run
from problems import outside_air


@pytest.mark.usefixtures("scratch")
@pytest.mark.slow
def test_from_a_series_to_a_report_on_the_command_line():
    outside_air(0.8).to_csv("w.csv", index_label="time")
    columns = ["--column", "t", "--column", "0", "--column", "t*0.0"]
    assert "correlated" in run("fit", "w.csv", *columns).stderr
    run(
        "fit",
        "w.csv",
        *columns,
        "--until",
        "2024-06-01",
        "--autoregressive",
        "t",
        "--out",
        "law.toml",
    )
    run("init", "p.toml")
    text = Path("p.toml").read_text("utf-8").replace("15 min", "1 h").replace("[200]", "[400]")
    own = text[text.index('law = "') : text.index("[[constraint]]")]
    Path("p.toml").write_text(text.replace(own, 'file = "law.toml"\n'), "utf-8")
    dates = ["--from", "2024-06-01 08:00:00", "--until", "2024-06-11"]
    report = json.loads(
        run(
            "replay",
            "p.toml",
            "w.csv",
            *columns,
            *dates,
            "--recover",
            "--report",
            "r.html",
            "--json",
        ).stdout
    )
    assert (report["passed"], report["steps"]) == (True, 231)
    assert report["uncovered"] <= 5
    assert "last outside air" in Path("r.html").read_text("utf-8")
