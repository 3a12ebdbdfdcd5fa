"""A problem's sets, proved in rational arithmetic."""

import json

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from problems import PROBLEMS, case, needs_cdd, random_solvable, random_with_forecast
from shapes import rngs

import spmpc
from spmpc.cli import main

pytestmark = needs_cdd


def test_simplified_sets_are_proved_too():
    problem = spmpc.OfficeZone(step=1800).problem()
    sets = spmpc.compute_sets(problem, max_facets=14)
    assert sets.given_up > 0
    assert spmpc.verify(problem, sets, exact=True).faults == ()


@settings(max_examples=settings().max_examples // 3)
@given(rngs)
def test_random_sets_are_invariant_in_exact_arithmetic(rng):
    problem, sets = random_solvable(rng, discrete=True)
    assert spmpc.verify(problem, sets, exact=True).faults == ()


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("building-integ095", marks=pytest.mark.slow),
        "changing-dimension",
        "unstable-scalar",
    ],
)
def test_the_stored_sets_are_proved(name, tmp_path):
    spmpc.save_sets(case(name)[1], tmp_path / "s.json")
    command = ["verify", str(PROBLEMS / f"{name}.toml"), "--sets", str(tmp_path / "s.json")]
    result = CliRunner().invoke(main, [*command, "--exact", "--json"])
    data = json.loads(result.stdout)
    assert (result.exit_code, data["passed"], data["exact"]) == (0, True, True)


@given(rngs)
@settings(max_examples=8)
def test_sets_with_a_forecast_are_proved(rng):
    problem, sets = random_with_forecast(rng)
    assert spmpc.verify(problem, sets, exact=True)


@pytest.mark.parametrize("gain", [1.3, 1.5, 1.7, 1.9])
def test_facets_that_no_input_moves_are_proved(gain):
    A = [[0.3, 0.2, -0.4, 0], [0.4, -0.5, gain, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
    problem = spmpc.Problem(
        spmpc.System(A, [[0], [0], [0], [1]], [[1], [0.3], [0], [0]]),
        input=spmpc.Polytope.box(0, 1),
        domain=spmpc.Polytope.box([-4, -3.3, 0, 0], [3.1, 1.7, 1, 1]),
        disturbance=spmpc.Uniform([0.03]),
    )
    assert spmpc.verify(problem, spmpc.compute_sets(problem), exact=True)
