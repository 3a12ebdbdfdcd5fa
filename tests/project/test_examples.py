"""Each example prints the verdicts and the figures that it should.

Words must match exactly. ``{5.5 ± 0.3}`` stands for a number within that tolerance, and ``{}`` for
any number. Seeds are fixed, so a tolerance has to allow only for the printed digits, for other
solvers and for the tightening's rounding; most are near 1 % of the figure.

"The reference" is the independent calculation of the office zone that test_office.py holds the
library to. A figure with no such reason beside it records what the example printed.
"""

import re
import runpy
import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from problems import ROOT
from scipy.spatial import ConvexHull
from shapes import assert_same_points

import spmpc

EXAMPLES = ROOT / "examples"
NUMBER = r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)"


def read(printed, *lines):
    """The numbers in `printed`, a list for each line, after checking it against `lines`."""
    found, numbers = [" ".join(line.split()) for line in printed.splitlines()], []
    assert len(found) == len(lines), printed
    for line, expected in zip(found, lines, strict=True):
        parts = re.split(r"\{(.*?)\}", expected)
        match = re.fullmatch(NUMBER.join(map(re.escape, parts[::2])), line)
        assert match, f"{line!r} is not {expected!r}"
        numbers.append([float(each.replace(",", "")) for each in match.groups()])
        for number, wanted in zip(numbers[-1], parts[1::2], strict=True):
            if wanted:
                value, tolerance = map(float, wanted.split("±"))
                assert abs(number - value) <= tolerance, f"{number:g} is not {wanted} in {line!r}"
    return numbers


def holds(runs, steps=424):
    return f"The guarantee holds on {runs} runs of {steps} steps."


def fails(runs):
    return f"The guarantee FAILED on {runs} runs of 424 steps."


def assert_drawn(name):
    assert plt.imread(name).std() > 0.01


def cart_pole(printed):
    read(
        printed,
        holds(5, 100),
        "steps outside the calm region: {5 ± 5}%",  # a tenth is allowed
        "largest change of the force: 2.000",
        "the cart ends within {0 ± 0.15} of the middle",
    )


def electric_car(printed):
    # 30 kWh at 0.15; or 22 of them at 0.35 in the last two hours, and 8 at 0.15 before those.
    read(
        printed,
        "48 kWh at the deadline",
        "It costs 4.50, against 8.90 for charging at the last moment.",
    )
    assert_drawn("electric_car.png")


def compare_baselines(printed):
    # The reference saves 1.6 % with no memory and 5.5 % with it. Planning for the mean weather
    # breaks the bound about half the time, where a fifth is allowed.
    read(
        printed,
        "robust: saves 0.0% (0.0% to 0.0%). " + holds(100),
        "chance-constrained: saves {1.6 ± 0.2}% ({}% to {}%). " + holds(100),
        "certainty-equivalent: saves {3.6 ± 0.2}% ({}% to {}%). "
        + fails(100)
        + " The mean loss of comfort is {0.223 ± 0.01}, above the 0.2 allowed.",
        "stochastic: saves {5.5 ± 0.2}% ({}% to {}%). " + holds(100),
    )


def dc_dc_converter(printed):
    # The bound is active for six steps, so a fifth of them break it. The tolerance is three
    # standard errors. The cut is left with the chance exp(-0.02 / (2 * 0.04^2)) at each step.
    read(
        printed,
        holds(400, 15),
        "x1 > 2 in the first six steps: {20 ± 2.5}%",
        "saving over robust control: {3.1 ± 0.2}% ({}% to {}%)",
        f"chance that uncut noise leaves the cut in a run: {1 - (1 - np.exp(-6.25)) ** 15:.1%}",
    )


def control_invariant_set(printed):
    # The first two bounds are the published ones. They make a parallelogram, and so do the states
    # one step from the box: |x[0]| <= (0.9 + 5) / 1.5 and |x[0] - 1.5 x[1]| <= 0.9.
    _, (whole,), (one,), (two,), (ten,) = read(
        printed,
        "|x[1]| <= 3.7200, |x[0] - 1.5 x[1]| <= 3.6200",
        f"It has 4 rows and an area of {{{7.44 * 7.24} ± 0.005}}.",
        f"Steps to the unit box: 1, from an area of {{{2 * 5.9 / 1.5 * 1.8 / 1.5} ± 0.005}}.",
        "Steps to the unit box: 2, from an area of {}.",
        "Steps to the unit box: 10, from an area of {}.",
    )
    assert one < two < ten < whole


def implicit_form(printed):
    explicit, short, long = read(
        printed,
        "explicit: {2367 ± 20} kWh. " + holds(5),
        "implicit, horizon 1: {} kWh. " + holds(5),
        "implicit, horizon 24: {} kWh. " + holds(5),
    )
    # At one price, heating as late as possible is best, and a tube can do just that.
    assert short + long == pytest.approx(2 * explicit, abs=0.1)


def invariant_set(printed):
    # Full braking against the worst disturbance takes (x, v) to (x + v - 0.35, v - 0.9). So the
    # corners are those from which it ends at (5, 0.35), and where their chain leaves X.
    half = [(5, 0.35)]
    for _ in range(4):
        x, v = half[-1]
        half.append((x - (v + 0.9) + 0.35, v + 0.9))
    corners = np.array([*half, (-5, 4.15)])
    corners = np.vstack([corners, -corners])
    words, _, vertices = printed.partition("[")
    (margin,), _ = read(
        words,
        "The certificate passed at 12 vertices, worst margin {}.",
        f"The set keeps {ConvexHull(corners).volume:.0f}% of X. Its vertices:",
    )
    assert 0 < margin < 1e-6  # a maximal set has no room to spare
    assert_same_points(np.array(re.findall(NUMBER, vertices), float).reshape(-1, 2), corners, 1e-3)


def lifted_night(printed):
    # 40 phases are occupied, and the 57 steps from the last to the first become one. With no
    # feedback the night must be heated for its worst weather, which costs more.
    read(
        printed,
        "The lifted period is 40; its last step has 57 inputs.",
        "counted phases: {2365 ± 20} ({} to {}) kWh. " + holds(10, 423),
        "lifted night: {2770 ± 20} ({} to {}) kWh. " + holds(10, 199),
    )


def lqr_invariant_set(printed):
    # The gain is recalled from the paper. The last two rows are |K x+| <= 1 for every disturbance.
    K = np.array([-0.6609, -1.3261])
    row = K @ (np.array([[1, 1], [0, 1]]) + np.outer([0.5, 1], K)) / (1 - 0.1 * np.abs(K).sum())
    *_, upper, lower, _ = read(
        printed,
        "K = [-0.6609, -1.3261]",
        "CertifiedSet(dim=2, rows=5, side='inner')",
        "x[1] <= 2",
        "-{0.6609 ± 1e-4} x[0] - {1.3261 ± 1e-4} x[1] <= 1",
        "{0.6609 ± 1e-4} x[0] + {1.3261 ± 1e-4} x[1] <= 1",
        "{} x[0] + {} x[1] <= {}",
        "-{} x[0] - {} x[1] <= {}",
        "The certificate passed at 5 vertices, worst margin {}.",
    )
    for *normal, bound in (upper, lower):
        assert np.divide(normal, bound) == pytest.approx(row, abs=3e-4)


def minimal_invariant_set(printed):
    read(
        printed,
        "s = 10, alpha = 1.9e-05, area 11.943005",
        "It is an outer approximation, by at most {2.5e-5 ± 2.5e-5}.",
        "The certificate passed at 40 vertices, worst margin {}.",
    )


def own_site(printed):
    # Plans beat rules, and plans that know the future beat those that guess it.
    read(
        printed,
        "rules: {164.5 ± 1}; failed checks: none",
        "MPC, yesterday: {138.4 ± 1.5}; failed checks: none",
        "MPC, perfect: {134.6 ± 1}; failed checks: none",
        "Design(battery.capacity_kwh={22.5 ± 0.3}, total_cost={7954 ± 40})",
    )


def plot_sets(printed):
    # Vertices that nearly coincide may be counted as one or as two.
    ((_, margin),) = read(
        printed, "The certificate passed at {12290 ± 600} vertices, worst margin {}."
    )
    assert 0 < margin < 1e-6
    assert_drawn("sets.png")


def quadcopter(printed):
    # The plain QP of the same model, with no terminal set, in closed loop.
    problem = runpy.run_path(str(EXAMPLES / "quadcopter.py"))["problem"]
    (A, B, _), (cost,) = problem.system.at(0), problem.costs
    start, x, u = cp.Parameter(12, value=np.zeros(12)), cp.Variable((11, 12)), cp.Variable((10, 4))
    misses = (x[1:] - np.tile(cost.reference, (10, 1))) @ np.sqrt(cost.Q)
    plan = cp.Problem(
        cp.Minimize(cp.sum_squares(misses) + 0.1 * cp.sum_squares(u)),
        [
            *(x[0] == start, x[1:] == x[:-1] @ A.T + u @ B.T),
            *(u >= 9.6 - 10.5916, u <= 13 - 10.5916, cp.abs(x[:, :2]) <= np.pi / 6, x[:, 5] >= -1),
        ],
    )
    inputs = []
    for _ in range(15):
        plan.solve("CLARABEL")
        inputs.append(u.value[0])
        start.value = x.value[1]
    read(
        printed,
        "The guarantee holds on 1 run of 15 steps.",
        "first input: " + " ".join(f"{{{each} ± 1e-4}}" for each in inputs[0]),
        f"heading after 15 steps: {{{start.value[2]} ± 1e-4}}",
    )


def priced_spending(printed):
    verdict = "The guarantee holds on 20 runs of 2,000 steps."
    read(
        printed,
        "optimum: {1.109 ± 0.001} a step, at a price of {4.8 ± 0.05} a loss",
        "thesis: {52.5 ± 1}% above it, mean loss {0.1 ± 0.001}. " + verdict,
        "priced: {0.5 ± 0.5}% above it, mean loss {0.099 ± 0.001}. " + verdict,
    )
    assert_drawn("priced-spending.png")


def real_weather(printed):
    rest = "% above perfect foresight; {} kWh, largest average {} K, room up to {} °C. "
    rest += "The guarantee holds on 1 run of 1,416 steps."  # 59 days
    *planned, (least, _, _) = read(
        printed,
        "thesis's rule, horizon 1: {81121 ± 400} EUR, {}" + rest,
        "thesis's rule, horizon 24: {49451 ± 400} EUR, {}" + rest,
        "priced, horizon 24: {48618 ± 400} EUR, {}" + rest,
        "perfect foresight: {47623 ± 200} EUR; {472641 ± 4000} kWh, room up to {26 ± 0} °C",
    )
    for cost, gap, energy, average, warmest in planned:
        assert gap == pytest.approx(100 * (cost / least - 1), abs=0.06)
        assert 0.1 * energy <= cost <= 0.3 * energy  # the tariff's two prices
        assert (average <= 0.1, warmest <= 26) == (True, True)
    assert min(each[3] for each in planned[:2]) > 0.095  # the thesis's rule leaves little unspent


def reserve(printed):
    # Trades act two hours late, so half the battery must last that long: 10 kWh / 2 h = 5 kW.
    (battery,), (zone,), (both,) = read(
        printed,
        "battery: {5 ± 0.01} kW; failed checks: none",
        "zone: {2.9 ± 0.11} kW; failed checks: none",
        "battery and zone: {7.9 ± 0.11} kW; failed checks: none",
    )
    assert both >= battery + zone - 0.11  # together, each can still do what it did alone


def safety_filter(printed):
    # Alone, the thermostat passes both the allowed mean of 0.1 K and the largest loss of 0.5 K.
    read(
        printed,
        "alone: {1976 ± 20} kWh, mean loss {0.169 ± 0.005} K, largest {0.98 ± 0.03} K. "
        + fails(50)
        + " The mean loss of comfort is {0.169 ± 0.005}, above the 0.1 allowed.",
        "filtered: {2401 ± 20} kWh, mean loss {0.07 ± 0.003} K, largest {0.42 ± 0.03} K. "
        + holds(50),
    )
    assert_drawn("safety-filter.png")


def stochastic_comfort(printed):
    (ours, _), (robust,), (saving, low, high) = read(
        printed,
        "stochastic: bill {134.7 ± 1.5}, mean shortfall {0.084 ± 0.004} K, of 0.1 allowed. "
        + holds(3, 106),
        "robust: bill {182.7 ± 1.5}, mean shortfall 0.000 K, of 0.1 allowed. " + holds(3, 106),
        "saving: {}% ({}% to {}%)",
    )
    assert saving == pytest.approx(100 * (1 - ours / robust), abs=0.06)
    assert 0 < low < saving < high


def sweep(printed):
    savings = {  # at 16 °C and at 18 °C
        "0.02 0 1": (1.9, 3.7),
        "0.02 0 4": (1.9, 3.7),
        "0.02 0.95 1": (2.0, 4.2),
        "0.02 0.95 4": (2.0, 4.2),
        "0.1 0 1": (5.6, 10.6),
        "0.1 0 4": (5.6, 10.6),  # the reference has 10.6, 12.4, 6.3 and 15.6
        "0.1 0.95 1": (5.9, 12.4),
        "0.1 0.95 4": (6.3, 15.6),
        "0.2 0 1": (10.2, 18.5),
        "0.2 0 4": (10.2, 18.5),
        "0.2 0.95 1": (10.5, 21.7),
        "0.2 0.95 4": (11.2, 26.0),
    }
    _, *rows, _ = read(
        printed,
        "allowed forgetting layers outside_mean saving (%) 95 % interval guarantee",
        *(
            f"{point} {outside} {{{saving} ± 0.3}} {{}} to {{}} holds"
            for point, pair in savings.items()
            for outside, saving in zip((16, 18), pair, strict=True)
        ),
        # For each weather, one for each allowed loss and one for the robust controller.
        "24 points took 8 computations of sets.",
    )
    found = np.array(rows)[:, 0].reshape(3, 2, 2, 2)
    for axis in range(3):  # more allowed, more memory and more layers each admit more inputs
        assert (np.diff(found, axis=axis) >= 0).all()
    assert (found[:, 0, 0] == found[:, 0, 1]).all()  # with no memory, no credit reaches a layer
    assert_drawn("sweep.png")


def time_of_use(printed):
    read(printed, "Horizon 24 saves {38.1 ± 0.5}% ({}% to {}%) over horizon 1. " + holds(10))
    assert_drawn("time-of-use.png")


def tube_mpc(printed):
    # The bound on x2 is met on the way. The disturbance alone moves each state by 0.1.
    read(
        printed,
        holds(25, 15),
        "terminal set: 5 rows",
        "largest x2: 2.000",
        "largest |x| at the end: {0.25 ± 0.05}",
    )


def uncertain_model(printed):
    # No input reaches x[1]+ = x[0] - 0.5 x[1] + w, which gives the last two rows. Nothing else
    # cuts: u = -x[0] / 2 leaves |x[0]+| <= 4.1 under either model, and so keeps those rows too.
    read(
        printed,
        "Polytope(dim=2, rows=6)",
        *(f"{state} <= 10" for state in ("x[0]", "x[1]", "-x[0]", "-x[1]")),
        "x[0] - 0.5 x[1] <= 9.9",
        "-x[0] + 0.5 x[1] <= 9.9",
        "The certificate passed at 6 vertices, worst margin {}.",
    )


CHECKS = [
    electric_car,
    compare_baselines,
    control_invariant_set,
    dc_dc_converter,
    invariant_set,
    lqr_invariant_set,
    minimal_invariant_set,
    own_site,
    plot_sets,
    priced_spending,
    reserve,
    safety_filter,
    stochastic_comfort,
    tube_mpc,
    uncertain_model,
    cart_pole,
    implicit_form,
    lifted_night,
    quadcopter,
    real_weather,
    sweep,
    time_of_use,
]


@pytest.fixture
def output_of(scratch, monkeypatch, capsys):
    def output_of(check):
        script = str(EXAMPLES / f"{check.__name__}.py")
        monkeypatch.setattr(sys, "argv", [script])
        runpy.run_path(script, run_name="__main__")
        return capsys.readouterr().out

    yield output_of
    plt.close("all")


def test_each_example_has_a_check():
    scripts = sorted(path.stem for path in EXAMPLES.glob("*.py"))
    assert scripts == sorted(check.__name__ for check in CHECKS)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.slow
def test_each_example_prints_what_it_should(check, output_of):
    check(output_of(check))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layer", "words"),
    [(4, "FAILED.* is not .*holds"), (1, "is not 5.5 ± 0.2")],
    ids=["reckless", "timid"],
)
def test_a_broken_controller_is_caught(layer, words, output_of, monkeypatch):
    """A timid one keeps the guarantee, so only its figures give it away."""

    def aim(self, counter):
        return np.full(np.shape(counter.layer), min(layer, self.problem.layers))

    monkeypatch.setattr(spmpc.Controller, "aim", aim)
    printed = output_of(compare_baselines)
    with pytest.raises(AssertionError, match=words):
        compare_baselines(printed)
