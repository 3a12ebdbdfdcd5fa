"""The command `demo`, and the thesis's figures."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from commands import run

from paper_figures.__main__ import main as paper_figures
from spmpc.cli import main

pytestmark = pytest.mark.usefixtures("scratch")


@pytest.mark.slow
def test_the_demo_writes_the_table_and_six_figures():
    output = run("demo", "--out", "new/folder", "--runs", 20).stdout
    assert "The guarantee holds" in output
    assert "assumed" in output
    assert "15.3" in Path("new/folder/table-3.2.csv").read_text()
    for number in range(1, 7):
        assert Path(f"new/folder/figure-3.{number}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_paper_figures_writes_pdf_and_png(tmp_path):
    result = CliRunner().invoke(paper_figures, ["--out", str(tmp_path), "--runs", "5"])
    assert result.exit_code == 0
    assert len(list(tmp_path.glob("*.pdf"))) == len(list(tmp_path.glob("*.png"))) == 7


HOURS = pd.date_range("2024-01-01", periods=24 * 50, freq="h", tz="Europe/Berlin")
STEPS = np.random.default_rng(0).uniform(-0.1, 0.1, len(HOURS))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "extra", "message"),
    [
        ("time,Temperature,GHI (W/m2)", [], None),
        ("time,a,b", ["--column", "a", "--column", "b"], None),
        ("time,a,b", [], "no column is named as the air temperature"),
        ("time,a,b", ["--column", "b", "--column", "a"], "not the air temperature"),
        ("time,temp (°F),ghi", [], "in °F"),
        ("time,temp,ghi", ["--runs", "5"], "--runs has no use with --weather"),
    ],
)
def test_the_demo_takes_a_csv_or_names_what_it_lacks(header, extra, message, tmp_path):
    stamps = HOURS[:200].tz_localize(None)
    sun = 500 * np.maximum(np.sin((stamps.hour - 6) * np.pi / 12), 0) * (1 + STEPS[:200])
    rows = pd.DataFrame({"t": 5 + 20 * STEPS[:200].cumsum(), "s": sun}, stamps).to_csv(header=False)
    (tmp_path / "w.csv").write_text(f"{header}\n{rows}", "utf-8")
    words = ["demo", "--weather", str(tmp_path / "w.csv"), "--out", str(tmp_path / "o"), "--json"]
    result = CliRunner().invoke(main, [*words, *extra], catch_exceptions=False)
    found = json.loads(result.stdout)
    if message:
        assert (result.exit_code, message in found["error"]) == (2, True)
    else:
        assert found["controllers"]["spmpc"]["losses"][0]["largest_average"] <= 0.1
        assert all(Path(each).stat().st_size for each in found["files"])
