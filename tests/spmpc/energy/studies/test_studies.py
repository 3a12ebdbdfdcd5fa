"""The studies, through the command line: their files, their orderings, and the user's data."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from problems import DATA, needs_data
from pytest import approx  # noqa: PT013

import spmpc
from paper_figures.__main__ import main as paper_figures
from spmpc.cli import main
from spmpc.energy import studies
from spmpc.energy.studies import codesign, marina
from spmpc.energy.studies.figures.common import marked
from spmpc.energy.studies.sources import Setup, gather


def study(name, out, *options):
    result = CliRunner().invoke(main, ["study", name, "--out", str(out), *map(str, options)])
    assert result.exit_code == 0, result.output
    assert list(out.glob("*.png"))
    return json.loads((out / "summary.json").read_text())


def metric(summary, name):
    return {case: found[name] for case, found in summary.items()}


def own_signal():
    stamps = pd.date_range("2024-01-01", periods=4 * 96, freq="15min", name="time")
    return pd.Series(np.random.default_rng(0).uniform(-1, 1, len(stamps)), stamps, name="signal")


def marina_files(folder):
    series = gather(marina.SOURCES, Setup(), 2016, "1 h", [])["2016-07-01":"2016-07-04"]
    series["pv_kw"] *= 1.2
    for name in series:
        series[name].rename_axis("time").to_csv(folder / f"{name}.csv")
    return series


@pytest.mark.slow
def test_the_marina_on_the_users_own_files(tmp_path):
    series = marina_files(tmp_path)
    summary = study("marina", tmp_path / "out", "--data", tmp_path, "--days", 3)
    cost, sold = metric(summary, "cost"), metric(summary, "export_kwh")
    assert list(cost) == ["I", "II.a", "II.b", "III.a", "III.b"]
    assert cost["II.a"] < cost["I"]
    assert cost["III.a"] < cost["III.b"]
    assert sold["III.b"] < sold["II.b"] == approx(sold["I"])
    for case in cost:
        table, given = pd.read_csv(tmp_path / "out" / f"{case}.csv"), series[:72].reset_index()
        bought, price = table["grid.import_kw"], given["price_per_kwh"]
        assert (price + 0.03) @ bought - price @ table["grid.export_kw"] == approx(cost[case])
        assert (table["grid.export_kw"] <= (given["pv_kw"] - given["load_kw"]).clip(0) + 1e-6).all()
        assert summary[case]["fallbacks"] == 0


def test_only_synthetic_data_is_marked_as_such_whatever_the_notes_say(tmp_path):
    marina_files(tmp_path)
    own, made_up = studies.run("marina", tmp_path, 1), studies.run("marina", days=1)
    assert own.summary["III.a"]["cost"] < own.summary["I"]["cost"]
    assert marked(dataclasses.replace(own, notes=["Not SYNTHETIC."]), "Cost") == "Cost"
    assert marked(dataclasses.replace(made_up, notes=[]), "Cost") == "Cost (synthetic data)"


def test_a_fault_in_the_users_own_files_is_named(tmp_path):
    series = marina_files(tmp_path)
    series["load_kw"].shift(366, freq="D").rename_axis("time").to_csv(tmp_path / "load_kw.csv")
    with pytest.raises(spmpc.InputError, match=r"load_kw\.csv covers 2017"):
        studies.run("marina", tmp_path)
    series["load_kw"].drop(series.index[5]).rename_axis("time").to_csv(tmp_path / "load_kw.csv")
    with pytest.raises(spmpc.InputError, match=r"load_kw\.csv: it has 1 gap.* 2016-07-01 05:00"):
        studies.run("marina", tmp_path)


@pytest.mark.slow
def test_the_microgrid(tmp_path):
    summary = study("microgrid", tmp_path, "--days", 1)
    assert summary["CS0"]["cost"] > summary["CS1"]["cost"] > summary["CS2"]["cost"]
    front = pd.read_csv(tmp_path / "front.csv", index_col=[0, 1]).loc["CS2"]
    assert (np.sign(front.iloc[-1] - front.iloc[0]) == [-1, 1]).all()  # money is traded for carbon
    fits = pd.read_csv(tmp_path / "identification.csv")
    assert list(fits["fitted_capacity_mj_k"]) == approx(list(fits["capacity_mj_k"]), rel=0.02)


@pytest.mark.slow
def test_the_codesign_as_paper_figures(tmp_path):
    result = CliRunner().invoke(paper_figures, f"--paper codesign --days 3 --out {tmp_path}")
    assert result.exit_code == 0, result.output
    assert (tmp_path / "codesign" / "tables-4-to-6.pdf").exists()
    summary = json.loads((tmp_path / "codesign" / "summary.json").read_text())
    total = metric(summary, "total_cost")
    assert list(total) == list(codesign.PUBLISHED)
    assert (
        total["no-boundary"]
        < total["CAPEX1"]
        < min(total["no-sell"], total["pre-sized"], total["CAPEX3"])
    )
    assert (
        summary["CAPEX2"]["throughput_kwh_without_degradation"]
        > summary["CAPEX2"]["throughput_kwh"]
    )


@pytest.mark.slow
def test_the_feeder(tmp_path):
    summary = study("feeder", tmp_path, "--days", 1)
    capacity, summer = metric(summary, "capacity_kw"), summary["summer"]
    assert capacity["winter"] > capacity["summer"] > capacity["separate"] > 0
    assert summer["uncontrolled_voltage_pu"] > 1.05 >= summer["ac_highest_voltage_pu"]
    assert pd.read_csv(tmp_path / "summer-voltages.csv")["controlled"].max() <= 1.05


def test_a_signal_that_is_not_normalised_is_named(tmp_path):
    (300 * own_signal()).to_csv(tmp_path / "signal.csv")
    with pytest.raises(spmpc.InputError, match=r"signal\.csv: the signal is not normalised"):
        studies.run("bidding", tmp_path)


@pytest.mark.slow
def test_the_bidding_on_the_users_own_signal(tmp_path):
    own_signal().to_csv(tmp_path / "signal.csv")
    summary = study("bidding", tmp_path / "out", "--data", tmp_path)
    assert summary["two-stage"]["capacity_kw"] > summary["multi-stage"]["capacity_kw"] > 0
    assert (
        summary["multi-stage"]["signals_violated"] <= summary["multi-stage"]["signals_outside_set"]
    )


@pytest.mark.slow
def test_the_regulation(tmp_path):
    alone, both = study("regulation", tmp_path, "--days", 1).values()
    assert both["capacity_kw"] > alone["capacity_kw"] > 0
    assert both["reward_per_day"] == approx(-0.025 * 24 * both["capacity_kw"])


@pytest.mark.slow
def test_the_dispatch(tmp_path):
    alone, both = study("dispatch", tmp_path, "--days", 1).values()
    assert both["battery_kwh"] < alone["battery_kwh"]
    table = pd.read_csv(tmp_path / "battery+building.csv")
    assert list(table["feeder_kw"] - table["plan_kw"]) == approx(
        list(table["tracking_error_kw"]), abs=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("marine", "did you mean 'marina'"),
        ("marina --data nowhere", "no such folder"),
        ("marina --data .", "neither the public file price_dk1_2016.csv, nor files of your own"),
        ("marina --days 367", "the data have only 366"),
    ],
)
def test_bad_options_exit_2(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, f"study {options} --out out")
    assert (result.exit_code, message in result.output) == (2, True)


@needs_data
def test_the_public_series_keep_their_values_and_noon_stays_at_noon():
    series = gather(codesign.SOURCES, Setup(DATA), 2023, "15 min", [])
    assert series["price_per_kwh"]["2023-01-03 00:15"] == approx(0.138075)  # both are Tuesdays
    hours = series.index.hour + (series.index.minute + 7.5) / 60
    assert np.average(hours, weights=series["irradiance_w_m2"]) == approx(12, abs=0.15)
    assert series["carbon_g_kwh"].min() > 0
