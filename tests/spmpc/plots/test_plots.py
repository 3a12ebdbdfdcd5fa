import matplotlib.pyplot as plt
import numpy as np
import pytest
from problems import box, case, scalar

import spmpc
from spmpc import plots


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_a_fan_has_units_clock_times_and_the_bounds():
    runs = spmpc.simulate(spmpc.OfficeZone(step=3600).problem(), runs=9, steps=12)
    _, ax = plt.subplots()
    assert plots.states(runs, ax=ax) is ax
    median, bound, limit = (line.get_ydata() for line in ax.lines)
    assert median == pytest.approx(np.median(runs.x[:, :, 0], axis=0))
    assert (set(bound), np.nanmax(limit)) == ({21.5, 18}, 21)
    assert ax.get_ylabel() == "room air (°C)"
    assert "12:00" in [label.get_text() for label in ax.get_xticklabels()]


@pytest.mark.parametrize("name", ["states", "inputs", "disturbances", "leeway", "average", "layer"])
def test_run_plots_cope_with_changing_dimensions(name):
    runs = spmpc.simulate(*case("changing-dimension"), runs=3, steps=10)
    ax = getattr(plots, name)(runs, *[1] * name.endswith("s"), steps=slice(2, 8))
    ax.figure.canvas.draw()
    assert (ax.get_xlim(), ax.get_xlabel()) == ((2, 7), "step")


def test_slices_shadows_and_solids():
    problem, sets = case("building-integ095")
    outline = plots.sets(problem, sets, 32, at=[0, 0, 18], layers=[2]).patches[0].get_xy()
    assert sets.layer(2, 32).contains(np.c_[outline, np.full(len(outline), 18)], 1e-8).all()
    outline = plots.sets(problem, sets, 32, dims=(0, 2)).patches[-1].get_xy()
    area = np.sum(outline[:-1, 0] * outline[1:, 1] - outline[1:, 0] * outline[:-1, 1]) / 2
    assert abs(area) == pytest.approx(sets.layer(1, 32).project([0, 2]).volume())
    solid = plots.sets(problem, sets, 32, dims=(0, 1, 2))
    assert len(solid.collections) == 4
    assert 50 <= solid.get_zlim()[1] < 55
    band = plots.sets_by_phase(*case("three-atoms")).collections[-1].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(1.6)
    with pytest.raises(spmpc.InputError, match="4 coordinates"):
        plots.polytope(box([0] * 4, [1] * 4))


def test_a_users_name_is_not_read_as_mathematics():
    problem = scalar(labels=spmpc.Labels(states=[(r"$\nonsense_$", "$")]), runs=2, steps=5)
    ax = plots.states(spmpc.simulate(problem))
    ax.figure.canvas.draw()
    assert "nonsense_" in ax.get_ylabel()


@pytest.mark.parametrize(
    ("step", "period", "steps", "label", "end"),
    [
        (3600, 24, 30, "time of day", 30),
        (3600, 24, 900, "day", 900),
        (30 * 86400, 12, 24, "time (days)", 720),
        (30 * 86400, 12, 48, "time (years)", 1440 / 365.25),
        (60, 95, 95, "time (min)", 95),  # an orbit
        (0.1, 1, 50, "time (s)", 5),
    ],
)
def test_a_time_axis_suits_the_step(step, period, steps, label, end):
    problem = scalar(system=spmpc.System([[0.5]], [[1]], step=step), period=period)
    ax = plots.states(spmpc.simulate(problem, runs=1, steps=steps))
    assert (ax.get_xlabel(), ax.get_xlim()[1]) == (label, pytest.approx(end))
    assert ("(" in problem.phase_name(0)) == (period == 24)
