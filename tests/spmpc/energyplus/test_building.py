"""A few days of EnergyPlus."""

import numpy as np
import pytest

import spmpc
from spmpc.energyplus import Building, BuildingPlant, small_office

dataset = pytest.importorskip("pyenergyplus.dataset")


def test_a_row_holds_the_room_at_its_stamp_and_the_heat_from_it_on():
    def pulse(stamp, rooms, weather):
        return [0, 99 * (f"{stamp:%d %H:%M}" == "09 02:00"), 0, 0, 0]

    office = small_office()
    log = office.run(pulse, "2018-12-08", "2018-12-09")
    rises = log["room Perimeter_ZN_1"].diff()
    assert len(log) == 96
    assert log["heat Perimeter_ZN_1"].sum() == 8
    assert f"{rises.idxmax():%d %H:%M}" == "09 02:30"
    assert abs(rises["2018-12-09 02:00"]) < rises.max() / 20
    epw = spmpc.data.read_series(office.weather, year=2018).tz_localize(None)
    day = epw.loc["2018-12-08":"2018-12-09"].mean()
    assert log["outside"].mean() == pytest.approx(day["temp_air"], abs=0.3)
    assert log["sun"].mean() == pytest.approx(day["ghi"], rel=0.1)


def test_a_policy_s_error_comes_through():
    with pytest.raises(ZeroDivisionError):
        small_office().run(lambda *_: 1 / 0, "2018-12-08", "2018-12-08")


def test_what_is_wrong_is_named(tmp_path):
    office = small_office()
    with pytest.raises(spmpc.InputError, match="did you mean 'Core_ZN'"):
        Building(office.idf, office.weather, {"Core": 1})
    with pytest.raises(spmpc.InputError, match="no EPW file"):
        Building(office.idf, office.idf, {"Core_ZN": 1})
    with pytest.raises(spmpc.InputError, match="did you mean 'usa_nj_newark'"):
        small_office("usa_newark")
    with pytest.raises(spmpc.InputError, match="no 29 February"):
        office.run(np.zeros, "2020-02-28", "2020-03-01")
    (tmp_path / "bare.idf").write_text("Zone, a;\nNo Such Thing, 1;")
    with pytest.raises(spmpc.InputError, match=r"EnergyPlus failed on bare.idf: .*Severe"):
        Building(tmp_path / "bare.idf", office.weather, {"a": 1}).run(np.zeros, "2018", "2018")


def test_a_building_is_a_plant_of_simulate(tmp_path):
    def heat(rooms):
        return np.clip(2 * (21 - rooms), 0, 6)

    office = small_office()
    plant = BuildingPlant(office, "2018-12-04")
    comfort = spmpc.Constraint([-1, 0, 0, 0, 0], -21, "hinge", 5, 9)
    problem = plant.problem(constraints=[comfort], price=np.full(5, 0.5), steps=40)
    runs = spmpc.simulate(problem, controller=lambda x, phase: heat(x), plant=plant)
    log = office.run(lambda _, rooms, weather: heat(rooms), "2018-12-04", "2018-12-04")
    assert np.array_equal(runs.x[0], log.iloc[:41, :5])
    assert np.array_equal(runs.w[0], log.iloc[:40, -2:])
    assert runs.cost[0] == pytest.approx(log.iloc[:40, 5:10].to_numpy().sum() / 2)
    assert (runs.start, list(runs.stamps)) == (48, list(log.index[:41]))
    spmpc.save_report(runs, tmp_path / "report.html")
    assert "were skipped" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(spmpc.InputError, match="start at phase 48"):
        spmpc.simulate(problem.replace(start=0), controller=lambda x, _: heat(x), plant=plant)
