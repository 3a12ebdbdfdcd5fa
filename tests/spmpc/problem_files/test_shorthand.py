"""The short form of problem files."""

import tomllib
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner

import spmpc
from spmpc.cli import main

A = "A = [[-153.02, 124.98, 23.04], [124.98, -124.98, 0], [23.04, 0, -53.54]]"
COMFORT = 'at_least = { "08:00" = 21.5, "18:00" = 18 }'


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(main, ["init", "p.toml"]).exit_code == 0
    text = Path("p.toml").read_text("utf-8")

    def load(*changes):
        changed = text
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in changed
            changed = changed.replace(old, new)
        Path("p.toml").write_text(changed, "utf-8")
        return spmpc.load_problem("p.toml")

    return load


def assert_same(problem, expected):
    assert (problem.start, problem.steps, problem.labels.of_cost) == (32, 424, ("energy", "kWh"))
    for ours, theirs in zip(problem.phases, expected.phases, strict=True):
        for key in ("A", "B", "D", "g", "h", "max_excess"):
            np.testing.assert_allclose(getattr(ours, key), getattr(theirs, key), rtol=1e-9)
        for key in ("mean", "half_width", "std"):
            np.testing.assert_allclose(
                getattr(ours.disturbance, key), getattr(theirs.disturbance, key), atol=1e-6
            )


def test_init_writes_the_office_zone_on_one_screen_and_overwrites_nothing(load):
    assert_same(load(), spmpc.OfficeZone().problem())
    assert len(Path("p.toml").read_text("utf-8").splitlines()) <= 50
    assert load().spending == "priced"
    assert "exists already" in CliRunner().invoke(main, ["init", "p.toml"]).stderr


def test_weekdays_and_weekends(load):
    week = 'at_least = { weekdays = { "08:00" = 21.5, "18:00" = 18 }, weekends = 16, fri = 17 }'
    problem = load(
        'period = "1 day"', 'period = "1 week"', COMFORT, week, '"08:00"\n', '"tue 08:00"\n'
    )
    bounds = -np.array([phase.h[0] for phase in problem.phases]).reshape(7, 96)
    assert bounds[:, [31, 32]].tolist() == [[18, 21.5]] * 4 + [[17, 17]] + [[16, 16]] * 2
    assert problem.start == 128


def test_a_profile_is_averaged_over_longer_steps(load):
    fine, coarse = load(), load("15 min", "1 h")
    assert (fine.phases[0].price, coarse.phases[0].price) == (0.25, 1)
    means = np.array([phase.disturbance.mean for phase in fine.phases]).reshape(24, 4, 3)
    np.testing.assert_allclose(
        [phase.disturbance.mean for phase in coarse.phases], means.mean(axis=1)
    )


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_profile_as_a_spreadsheet_saves_it(load, encoding):
    expected, path = load(), Path("p-weather.csv")
    header, *rows = path.read_text().replace(",", ";").replace(".", ",").splitlines()
    path.write_bytes(
        "\r\n".join(["Wetter, °C;;;;", ";;;;", header.upper(), *rows[::-1]]).encode(encoding)
    )
    assert_same(load(), expected)


@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_stored_matrices(load, kind):
    arrays = {"A": np.array(tomllib.loads(A)["A"]), "C": np.array([9.356e5, 2.970e6, 6.695e5])}
    np.savez("m.npz", **arrays) if kind == "npz" else scipy.io.savemat("m.mat", arrays)
    capacity = "[9.356e5, 2.970e6, 6.695e5]", f'{{ file = "m.{kind}", name = "C" }}'
    assert_same(load(A, f'A = {{ file = "m.{kind}" }}', *capacity), load())


def test_profiles_that_could_be_misread(load):
    def price(rows):
        Path("t.csv").write_text("\n".join(rows))
        problem = load(
            "15 min", "1 h", "per_hour = [1]", 'per_hour = { file = "t.csv", column = "p" }'
        )
        return [phase.price[0] for phase in problem.phases]

    assert price(["hour,p", *(f"{h},{h}" for h in reversed(range(24)))]) == list(range(24))
    with pytest.raises(spmpc.InputError, match="gap after 09:00"):
        price(["time,p", *(f"{h}:00,1" for h in range(24) if h != 10)])
    with pytest.raises(spmpc.InputError, match="two columns of times"):
        price(["from,to,p", "07:00,10:00,3", "17:00,20:00,5"])


def test_an_output_cannot_replace_a_file_that_the_problem_reads(load):
    result = CliRunner().invoke(main, ["simulate", "p.toml", "--csv", "p-weather.csv"])
    assert (result.exit_code, load().period) == (2, 96)


def test_a_pickle_is_never_opened(load):
    np.savez("m.npz", A=np.array([{}], dtype=object))
    with (
        mock.patch("pickle.load") as unpickle,
        pytest.raises(spmpc.InputError, match="allow_pickle"),
    ):
        load(A, 'A = { file = "m.npz" }')
    unpickle.assert_not_called()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"08:00" = 21.5', '"08:10" = 21.5', "08:10 is not a whole number of steps of 900 s"),
        (COMFORT, "at_least = { weekdays = 21, weekends = 18 }", 'period = "1 week"'),
        ('"room air"', '"room"', "did you mean 'room air'"),
        ('"sun spread"', '"sun sprad"', "p-weather.csv: has no column.*did you mean 'sun spread'"),
        ('"15 min"', '"15 mn"', "system.step must be a duration"),
        ('"1 day"', '"5000 weeks"', "limit"),
        (A, 'A = { file = "none.mat" }', "none.mat: cannot be read"),
        ("[200]", "[5]", None),
    ],
)
def test_mistakes_are_named_in_the_users_words(load, old, new, words):
    with pytest.raises(spmpc.Error, match=words or r"heating <= 5 kW.*room air"):
        spmpc.compute_sets(
            load(old, new, *['"15 min"', '"1 h"', "[0, 0, 0]", "[20, 20, 15]"] * (not words))
        )
