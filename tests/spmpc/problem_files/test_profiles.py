"""Profiles in problem files: every row is used at its own time, or the file is refused."""

import numpy as np
import pytest

from spmpc import InputError, load_problem

PROBLEM = """
period = "1 day"
system = {A = [[0.5]], B = [[1]], step = "1 h"}
input = {lower = [0], upper = [1]}
domain = {lower = [-9], upper = [9]}
disturbance = {law = "uniform", half_width = [0.1]}
cost = {price = {file = "p.csv", column = "v"}}
"""
FROM_SIX = [*range(6, 24), *range(6)]


@pytest.fixture
def prices(tmp_path):
    def prices(header, rows):
        (tmp_path / "p.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
        (tmp_path / "p.toml").write_text(PROBLEM)
        problem = load_problem(tmp_path / "p.toml")
        assert problem.readings[0].startswith("p.csv, for cost.price: UTF-8")
        return [phase.price[0] for phase in problem.phases]

    return prices


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("time", "{0:02}:00"),
        ("time", "{0}"),
        ("Hour of day", "{0}"),
        ("Stunde", "{1}"),
        ("time", "{0:02}:00-{1:02}:00"),
        ("time", "2024-05-14 {0:02}:00"),
        ("time (local to site)", "{0:02}:00"),
        ("hour ending", "{1}"),
        ("until", "{1:02}:00"),
        ("from,to", "{0:02}:00,{1:02}:00"),
    ],
)
def test_rows_are_sorted_by_their_time(header, spelling, prices):
    rows = [f"{spelling.format(hour, hour + 1)},{100 + hour}" for hour in FROM_SIX]
    assert prices(f"{header},v", rows) == (100 + np.arange(24)).tolist()


@pytest.mark.parametrize(
    ("header", "rows", "words"),
    [
        ("time,v", ["00:00,18", "08:00,21", "18:00,16 °C"], "line 4"),
        ("time,v", ["00:00,18", "08:00,21", "6 pm,16"], "line 4"),
        *(("time,v", ["00:00,18", "09:00,21", last], "line 4") for last in ("18:00 16", "18h,off")),
        ("hour,v", [f"{half / 2},1" for half in range(24)], "does not count the 24 phases"),
        ("t,v", ["2024-05-14 00:00 - 06:00,1", "2024-05-14 12:00 - 00:00,2"], "no row starts"),
        ("time,v", ["midnight,18", "08:00,21", "18:00,16"], "line 2"),
        ("time,v", ["00:00,18", "08:00,-999"], "line 3 has no value"),
        ("time,v", [f"{hour:02}:00,1" for hour in range(12)], "gap after 11:00"),
        ("time,v", ["00:00-08:00,1", "12:00-24:00,2"], "line 2: no row starts where"),
        ("time,v", [f"at {hour},1" for hour in FROM_SIX], "does not count the 24 phases"),
        ("n,v", [f"{hour},1" for hour in FROM_SIX], "numbers the rows out of order"),
    ],
)
@pytest.mark.filterwarnings("ignore:-999")
def test_a_row_that_cannot_be_placed_is_refused(header, rows, words, prices):
    with pytest.raises(InputError, match=words):
        prices(header, rows)


def test_a_schedule_holds_and_a_lone_column_is_by_phase(prices):
    assert prices("time,v", ["08:00,21", "18:00,16"]) == [16] * 8 + [21] * 10 + [16] * 6
    assert prices("v", map(str, FROM_SIX)) == FROM_SIX


def test_a_profile_takes_the_reading_options(tmp_path):
    rows = ["% tariff", "from,v,q", "00h00,1 ct,A", "% 03h00,9 ct,A", "12h00,2 ct*,B"]
    (tmp_path / "p.csv").write_text("\n".join(rows))

    def load(good):
        keys = f'time_format = "%Hh%M", comment = "%", strip = ["ct", "ct*"], status.q = {good}'
        (tmp_path / "p.toml").write_text(PROBLEM.replace('"v"', f'"v", {keys}'))
        return [phase.price[0] for phase in load_problem(tmp_path / "p.toml").phases]

    assert load(["A", "B"]) == [1] * 12 + [2] * 12
    with pytest.raises(InputError, match="line 5 has no value under 'v'"):
        load('"A"')


def test_the_date_of_a_single_day_does_not_matter(prices):
    assert prices("time,v", ["23/06/15 00:00,$1", "23/06/15 12:00,$2"]) == [1] * 12 + [2] * 12
