"""Planned steps against cvxpy with its fastest solver, and the time to a first input.

Ours is all of `simulate` or of `Controller.step`: building the programs, the counter, the check of
each answer and, in a simulation, the validation. ``python -m benchmarks.mpc NAME`` runs one part.
"""

import sys
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

import spmpc
from benchmarks import textbook
from benchmarks.cvxpy_plans import SOLVERS, Sample, Solve, fastest, samples_of
from benchmarks.timing import example, in_own_process, median_time, require, timed
from invariant.base.arrays import Array

FORMS = "inputs", "states"


def converter() -> spmpc.Problem:
    return spmpc.bank.dc_dc_converter(spending="thesis", steps=30)


def show(work: str, ours: float, theirs: float, how: str) -> None:
    print(
        f"{work}: {1e6 * ours:,.1f} µs a step; cvxpy, {how}: {1e6 * theirs:,.0f} µs; "
        f"ratio {theirs / ours:,.1f}",
        flush=True,
    )


def simulation(name: str, problem: spmpc.Problem, runs: int, every: int, repeats: int = 3) -> None:
    """`every` so many of the plans are given to cvxpy."""
    sets = spmpc.compute_sets(problem)
    seconds, found = median_time(
        lambda: runs, lambda n: spmpc.simulate(problem, sets, runs=n), repeats
    )
    require(found.report.passed and not found.report.fell_back, "our runs failed")
    groups = samples_of(problem, sets, 2, min(problem.steps, 96))[::every]
    work = f"simulate, {name}, {runs:,} runs in {seconds:.2f} s"
    show(work, seconds / (runs * problem.steps), *fastest(groups, FORMS))


def plain_quadcopter(first: Sample, _: str) -> Solve:
    """The problem as OSQP's manual has it, with no terminal set."""
    problem = first.objective.plan.problem
    (A, B, _), (cost,), phase = problem.system.at(0), problem.costs, problem.phases[0]
    start, x, u = cp.Parameter(12), cp.Variable((11, 12)), cp.Variable((10, 4))
    misses = (x[1:] - np.tile(cost.reference, (10, 1))) @ np.sqrt(cost.Q)
    lower, upper = phase.input.bounds()
    model = [x[0] == start, x[1:] == x[:-1] @ A.T + u @ B.T, u >= lower[0], u <= upper[0]]
    bounds = [cp.abs(x[1:, :2]) <= np.pi / 6, x[1:, 5] >= -1]
    program = cp.Problem(
        cp.Minimize(cp.sum_squares(misses) + cost.R * cp.sum_squares(u)), model + bounds
    )

    def solve(sample: Sample, solver: str) -> Any:
        start.value = sample.x
        program.solve(solver=solver, **SOLVERS[solver])
        return None if u.value is None else u.value[0]

    return solve


def quadcopter() -> None:
    """Twenty flights of 15 steps: from rest as in the manual, and from random starts near it."""
    starts = 0.1 * np.random.default_rng(0).uniform(-1, 1, (20, 12)) * (np.arange(20) > 0)[:, None]
    for domain in (10, 100, np.inf):
        problem = textbook.quadcopter(domain)
        A, B, _ = problem.system.at(0)
        set_up, controller = timed(lambda: ready(problem))  # noqa: B023
        seconds, samples = [], []
        (first, *_), *_ = samples_of(problem, controller.sets, 1, 2)
        for x in starts:
            controller.reset()
            for _ in range(15):
                took, u = timed(lambda: controller.step(x))  # noqa: B023
                seconds.append(took)
                samples.append(first._replace(x=x, u=u))
                x = A @ x + B @ u
        work = f"step, quadcopter, domain {domain}, set up in {set_up:.2f} s"
        show(work, np.mean(seconds), *fastest([samples], ["plain QP"], plain_quadcopter))


def ready(problem: spmpc.Problem) -> spmpc.Controller:
    """A controller that has given its first input."""
    controller = spmpc.Controller(problem)
    controller.step(problem.x0)
    return controller


def first_inputs() -> None:
    problems = {
        "DC-DC converter": converter(),
        "tube MPC": textbook.of_example("tube_mpc"),
        "cart-pole": textbook.cart_pole(),
        "two masses": textbook.two_masses(),
    }
    for seed in range(3):
        problems[f"4 states, 100 phases, seed {seed}"] = textbook.random_plant(4, 1, 100, seed)
        problems[f"4 states, 2 inputs, 400 phases, seed {seed}"] = textbook.random_plant(
            4, 2, 400, seed
        )
        problems[f"6 states, 2 inputs, seed {seed}"] = textbook.random_plant(6, 2, 1, seed)
    for name, problem in problems.items():
        seconds, controller = timed(lambda: ready(problem.replace()))  # noqa: B023
        print(f"first input, {name}: {seconds:.2f} s, {controller.sets.method}", flush=True)


def day_of_zones(count: int) -> tuple[float, Array]:
    """The seconds to the first input, and those of each step of the day after it."""
    problem, rng, seconds = textbook.zones(count), np.random.default_rng(0), []
    set_up, controller = timed(lambda: ready(problem))
    controller.reset()
    x = np.asarray(problem.x0)
    for _ in range(96):
        now = problem.phases[controller.phase]
        took, u = timed(lambda: controller.step(x))  # noqa: B023
        require(not controller.fell_back, "our solver failed")
        seconds.append(took)
        x = now.A @ x + now.B @ u + now.D @ now.disturbance.sample(1, rng)[0]
    return set_up, np.array(seconds)


def hundred_zones() -> None:
    (set_up, seconds), memory = in_own_process(day_of_zones, 100)
    print(
        f"100 zones: set up in {set_up:.0f} s; a step takes {seconds.mean():.2f} s on average and "
        f"{seconds.max():.2f} s at most, {(seconds > 1).sum()} of 96 over 1 s; {memory:,.0f} MB"
    )


def ten_zones() -> None:
    problem = example("ten-zones")
    print(f"ten zones: sets in {timed(lambda: spmpc.compute_sets(problem))[0]:.1f} s")
    simulation("ten zones", problem, 20, 12, repeats=1)


PARTS = {
    "converter": lambda: simulation("DC-DC converter", converter(), 10_000, 1),
    "office": lambda: simulation("office, horizon 24", textbook.office_with_tariff(), 1000, 5),
    "priced": lambda: [
        simulation("priced, dear step", spmpc.bank.dear_step(steps=2000), 1000, 1, repeats=1),
        simulation("priced, cart", spmpc.bank.cart(steps=2000), 1000, 1, repeats=1),
    ],
    "quadcopter": quadcopter,
    "first-inputs": first_inputs,
    "ten-zones": ten_zones,
    "hundred-zones": hundred_zones,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
