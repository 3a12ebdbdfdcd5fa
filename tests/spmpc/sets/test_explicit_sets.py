"""Explicit sets in any units, without Qhull, and within a facet budget."""

from unittest import mock

import numpy as np
import pytest
import scipy.spatial
from problems import case

import spmpc


def in_units(problem, power, degree, zero):
    """The office zone with powers times `power` and temperatures `degree * t + zero`."""
    first, (comfort,) = problem.phases[0], problem.constraints
    scale, shift = np.array([degree, power, power]), np.array([zero, 0, 0])
    laws = [phase.disturbance for phase in problem.phases]
    hinge = degree if comfort.loss == "hinge" else 1
    return problem.replace_constraints(
        h=degree * comfort.h - zero,
        allowed=comfort.allowed * hinge,
        max_loss=comfort.max_loss * hinge,
    ).replace(
        system=spmpc.System(first.A, degree * first.B / power, degree * first.D / scale),
        input=power * first.input,
        domain=degree * first.domain + np.full(3, zero),
        disturbance=[
            spmpc.TruncatedNormal(w.half_width * scale, w.std * scale, w.mean * scale + shift)
            for w in laws
        ],
        price=first.price / power,
        x0=degree * problem.x0 + zero,
    )


@pytest.mark.parametrize(
    ("policy", "units"),
    [
        ("Integ0.95", (1e3, 1, 273.15)),
        pytest.param("Probab0.95", (1e-3, 1, 0), marks=pytest.mark.slow),
        pytest.param("Probab0.95", (1e3, 1e3, 273150), marks=pytest.mark.slow),
    ],
    ids=["watts and kelvin", "megawatts", "millikelvin"],
)
@pytest.mark.slow
def test_units_do_not_matter(policy, units):
    power, degree, zero = units
    problems = [problem := spmpc.OfficeZone().problem(policy), in_units(problem, *units)]
    plain, other = sets = [spmpc.compute_sets(each) for each in problems]
    for ours, theirs in zip(sum(plain.layers, ()), sum(other.layers, ()), strict=True):
        assert len(ours.h) == len(theirs.h)
        reach = (theirs.support(ours.H) - zero * ours.H.sum(axis=1)) / degree
        assert reach == pytest.approx(ours.h, abs=1e-6)
    before, after = map(spmpc.simulate, problems, sets)
    assert (after.layer == before.layer).all()
    assert np.abs((after.x - zero) / degree - before.x).max() < 1e-6
    assert np.abs(after.u / power - before.u).max() < 1e-3
    assert after.report.passed


def test_the_office_zone_needs_no_qhull():
    problem = spmpc.OfficeZone(step=7200).problem()
    usual = spmpc.compute_sets(problem)
    with mock.patch("scipy.spatial.ConvexHull", side_effect=scipy.spatial.QhullError):
        without = spmpc.compute_sets(problem)
    for ours, theirs in zip(sum(usual.layers, ()), sum(without.layers, ()), strict=True):
        assert theirs.support(ours.H) == pytest.approx(ours.h, abs=1e-7)
        assert ours.support(theirs.H) == pytest.approx(theirs.h, abs=1e-7)


def test_simplified_sets_are_inside_nested_and_keep_the_guarantee():
    problem, full = case("building-integ095")
    sets = spmpc.compute_sets(problem, max_facets=24)
    assert full.given_up == 0 < sets.given_up
    for k, layer in enumerate(sets.layers):
        for phase, own in enumerate(layer):
            assert len(own.h) <= 24
            assert sets[max(k - 1, 0)][phase] <= own <= full[k][phase]
    for own, exact in zip(sum(sets.layers, ()), sum(full.layers, ()), strict=True):
        reach = exact.support(own.H)
        assert (reach - own.h <= (sets.given_up + 1e-9) * (reach + exact.support(-own.H))).all()
    assert spmpc.compute_sets(problem, max_facets=40).given_up == 0
    assert sets[0][32].volume() > 0.99 * full[0][32].volume()
    assert spmpc.simulate(problem, sets).report.passed
