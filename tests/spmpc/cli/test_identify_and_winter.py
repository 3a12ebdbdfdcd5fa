"""The commands `identify` and `demo --energyplus`."""

import json
from pathlib import Path

import pandas as pd
import pytest
import rooms
from commands import run

import spmpc

pytestmark = pytest.mark.usefixtures("scratch")
COLUMNS = "--output", "<b>Room $a$", "--input", "heat", "--known", "outside", "--order", 2


def test_a_spreadsheet_s_log_gives_the_same_model_and_a_page():
    log = rooms.log(14)
    log.rename(columns={"room": COLUMNS[1]}).to_csv("log.csv", sep=";", decimal=",")
    assert "persistence" in run("identify", "log.csv", *COLUMNS, "--out", "m.json").stdout
    assert spmpc.load_model("m.json").gains == pytest.approx(rooms.identify(log, order=2).gains)
    page = Path("m.html").read_text("utf-8")
    assert "&lt;b&gt;Room" in page
    assert "<b>" not in page
    assert "<img" in page


def test_a_meter_that_stamps_the_end_of_its_interval():
    log = rooms.log(14, sensor=0, gusts=0).rename(columns={"room": COLUMNS[1]})
    log.assign(heat=log["heat"].shift(1)).to_csv("log.csv")
    run("identify", "log.csv", *COLUMNS, "--end-stamped", "heat", "--out", "m.json")
    assert spmpc.load_model("m.json").response(5) == pytest.approx(rooms.true_response(5), abs=1e-3)


def test_held_rows_read_the_output_at_each_step_s_start():
    log = rooms.log(14, sensor=0, gusts=0).rename(columns={"room": COLUMNS[1]})
    fine = log.resample("20min").ffill()
    fine[COLUMNS[1]] = log[COLUMNS[1]].resample("20min").interpolate()
    fine.to_csv("log.csv")
    run("identify", "log.csv", *COLUMNS, "--hold", "1 h", "--step", "1 h", "--out", "m.json")
    assert spmpc.load_model("m.json").response(5) == pytest.approx(rooms.true_response(5), abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--tariff"], "--tariff has no use without --energyplus"),
        (["--energyplus", "--runs", 5], "--runs has no use with --energyplus"),
    ],
)
def test_a_flag_with_no_use_is_refused(flags, words):
    assert words in run("demo", *flags, status=2).stderr


@pytest.mark.slow
def test_a_week_in_energyplus():
    pytest.importorskip("pyenergyplus.api")
    found = json.loads(run("demo", "--energyplus", "--days", 5, "--out", "w", "--json").stdout)
    ours, plain, best = map(
        found["controllers"].get, ("spmpc", "plain schedule", "best thermostat")
    )
    assert max(ours["largest_mean"], best["largest_mean"]) <= 0.102
    assert max(ours["kwh"], best["kwh"]) < plain["kwh"]
    # The table is worked out from the loop's audit, and the reports from the controllers' counters.
    means = [zone["constraints"]["comfort"]["mean_loss"] for zone in found["zones"]]
    assert max(means) == pytest.approx(ours["largest_mean"])
    assert 0 < sum(zone["cost"] for zone in found["zones"]) == pytest.approx(ours["kwh"])
    assert (found["report"]["on_model"], len(pd.read_csv("w/runs.csv"))) == (False, 5 * 48 + 1)
    assert len(pd.read_csv("w/office-log.csv")) == 28 * 48
    assert all(Path(name).exists() for name in found["files"])
