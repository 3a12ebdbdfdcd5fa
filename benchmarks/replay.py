"""A year's replay at horizon 1, against a parametrised cvxpy problem solved at each step.

The weather is Greensboro's typical year, which pvlib ships. Our time includes the forecasts, the
counter, the validation and keeping the trajectories. cvxpy's is for setting its parameters and
solving, at the states of our first thousand steps.
"""

from pathlib import Path

import pvlib

import spmpc
from benchmarks.simulation import SOLVERS, cvxpy_run
from benchmarks.timing import example, median_time, require
from spmpc import data
from spmpc.studies.office_year import office_weather


def main() -> None:
    year = data.read_series(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")
    weather = office_weather(year["temp_air"], year["ghi"])
    problem = data.fit(weather, forecast="persistence").apply(example("office-forecast"))
    problem = problem.replace(input=spmpc.Polytope.box(0, 1210))
    sets = spmpc.compute_sets(problem)
    seconds, runs = median_time(
        lambda: spmpc.Controller(problem, sets),
        lambda controller: spmpc.replay(problem, weather, controller=controller),
        5,
    )
    print(f"spmpc: {seconds:.2f} s. {runs.report.verdict}")
    first = spmpc.replay(problem, weather[:1000], controller=spmpc.Controller(problem, sets))
    results = {solver: cvxpy_run(first, sets, solver) for solver in SOLVERS}
    for solver, (theirs, gap) in results.items():
        print(
            f"cvxpy with {solver}: {theirs * len(weather):.1f} s for a year; "
            f"inputs differ by at most {gap:.1e} kW"
        )
    require(results["HIGHS"][1] < 1e-4, "the inputs")


if __name__ == "__main__":
    main()
