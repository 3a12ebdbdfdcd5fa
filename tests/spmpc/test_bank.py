"""The bank's problems: their models against their equations, and that each is worth solving."""

import numpy as np
import pytest
import scipy

import spmpc
from spmpc import bank


@pytest.mark.parametrize("name", bank.ALL)
def test_each_is_ready_and_takes_changes(name):
    problem = getattr(bank, name)()
    assert bank.ALL[name] is getattr(bank, name)
    assert name in bank.__all__
    assert problem.accounts
    assert all(phase.disturbance.bounded for phase in problem.phases)
    assert problem.steps >= 5 * problem.period
    changed = bank.ALL[name](horizon=3, spending="thesis")
    assert (changed.horizon, changed.spending, problem.spending) == (3, "thesis", "priced")
    np.testing.assert_array_equal(changed.x0, problem.x0)


def test_an_unknown_change_is_named():
    with pytest.raises(TypeError, match="horizen"):
        bank.cart(horizen=3)


def test_the_satellite_follows_its_equation_in_si_units():
    n, u, w, phase = 2 * np.pi / 5760, np.array([0.3, -0.7]), 5.0, 4
    a = 2 * np.pi * (phase + 0.5) / 24
    torque = 24e-6 * (np.cos(a) * u[0] - 2 * np.sin(a) * u[1]) + 1e-6 * w
    x, to_si = np.array([2, 0.5]), np.radians([1, 1 / 60])
    end = scipy.integrate.solve_ivp(
        lambda _, p: [p[1], (torque - 3 * n**2 * 10 * p[0]) / 20],
        (0, 240),
        x * to_si,
        rtol=1e-10,
        atol=1e-14,
    ).y[:, -1]
    A, B, D = bank.satellite().system.at(phase)
    np.testing.assert_allclose(A @ x + B @ u + D[:, 0] * w, end / to_si, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", bank.ALL)
def test_the_guarantee_holds_and_the_bound_has_a_price(name):
    problem = bank.ALL[name]()
    runs = spmpc.simulate(problem)
    (losses,) = runs.report.losses
    assert runs.report.passed
    assert 0.6 * losses.allowed < losses.mean.value <= losses.allowed
    free = spmpc.simulate(problem.replace(constraints=[], spending="thesis"))
    assert free.cost.mean() < 0.92 * runs.cost.mean()
