"""Growth with the period, the number of runs and the number of states.

Each line runs in its own process. Memory is that process's peak, less that of one that does
nothing. ``--quick`` leaves out the million runs and the six-state sets.
"""

import sys

import numpy as np

import spmpc
from benchmarks.timing import example, in_own_process, median_time, require, timed


def days(count: int) -> spmpc.Problem:
    """The office zone with its day written out `count` times."""
    problem = spmpc.OfficeZone().problem()
    (comfort,), laws = problem.constraints, [phase.disturbance for phase in problem.phases]
    longer = spmpc.Constraint(
        [-1, 0, 0], np.tile(comfort.h, count), "hinge", 0.1, 0.5, 0.95, comfort.counted * count
    )
    return problem.replace(period=96 * count, constraints=[longer], disturbance=laws * count)


def ladder(states: int) -> spmpc.Problem:
    """The office zone with its inner wall alone, cut into ``states - 1`` slices in a row."""
    zone, walls = spmpc.OfficeZone(), states - 1
    links = np.diff(np.eye(states), axis=0)
    A = -125 * walls * links.T @ links - np.diag([18.0] + [0] * walls)
    D = np.outer(np.eye(states)[0], [18, 1, 1])
    C = np.array([zone.capacities[0]] + [zone.capacities[1] / walls] * walls)[:, None]
    problem = zone.problem()
    return problem.replace(
        system=spmpc.System.from_continuous(A / C, D[:, 1:2] / C, D / C, step=zone.step),
        domain=spmpc.Polytope.box([0] * states, [50] * states),
        constraints=[
            spmpc.Constraint(
                -np.eye(states)[0],
                problem.constraints[0].h,
                "hinge",
                0.1,
                0.5,
                0.95,
                problem.constraints[0].counted,
            )
        ],
        x0=[22] * states,
    )


def period_sets(count: int) -> tuple[float, float]:
    seconds, sets = median_time(lambda: days(count), spmpc.compute_sets, 3)
    return seconds, sets.layer(4, 96 * count - 70).volume()


def study(count: int, runs: int, keep: bool) -> tuple[float, float]:
    problem = days(count)
    sets = spmpc.compute_sets(problem)
    seconds, outcome = timed(lambda: spmpc.simulate(problem, sets, runs=runs, keep=keep))
    require(outcome.report.passed, "the guarantee")
    return seconds, float(outcome.cost[0])


def dimension(states: int | str) -> str:
    problem = example(states) if isinstance(states, str) else ladder(states)
    seconds, sets = timed(lambda: spmpc.compute_sets(problem.replace(method="explicit")))
    facets = max(len(P.h) for layer in sets.layers for P in layer)
    return (
        f"{seconds:.2f} s, up to {facets} facets, "
        f"{sets.certificate.vertices:,} vertices certified, {sets.given_up:.2%} given up"
    )


def main(quick: bool) -> None:
    _, idle = in_own_process(int)
    print(f"an idle process: {idle:.0f} MB")
    volumes, costs = [], []
    for count in (1, 7):
        (seconds, volume), memory = in_own_process(period_sets, count)
        print(f"sets, period {96 * count}: {seconds:.2f} s, {memory - idle:.0f} MB")
        volumes.append(volume)
    studies = [(1, 10**4, True), (7, 10**4, True), (1, 10**5, True), (1, 10**6, False)]
    for count, runs, keep in studies[: 3 if quick else 4]:
        (seconds, cost), memory = in_own_process(study, count, runs, keep)
        kept = "trajectories" if keep else "statistics"
        print(
            f"{runs:,} runs, period {96 * count}, {kept}: {seconds:.1f} s, {memory - idle:.0f} MB"
        )
        costs.append(cost)
    require(np.ptp(volumes) < 1e-6 * volumes[0] and np.ptp(costs) < 1e-3, "a day and a week")
    for states in (2, 3, 4, 5) + (() if quick else (6, "two-zones")):
        line, memory = in_own_process(dimension, states)
        name = states if isinstance(states, str) else f"{states} states"
        print(f"{name}: {line}, {memory - idle:.0f} MB")


if __name__ == "__main__":
    main("--quick" in sys.argv)
