"""What priced spending saves, beside the thesis's rule and the best possible.

``python -m benchmarks.spending [DATA]``; the folder of the public series adds Aarhus's year.
"""

import sys
from pathlib import Path

import numpy as np

import spmpc
from benchmarks.timing import example, require
from spmpc import bank, baselines, data


def both(problem: spmpc.Problem) -> dict[str, spmpc.Controller]:
    return {"thesis's rule": baselines.thesis(problem), "priced": spmpc.Controller(problem)}


def show(name: str, rule: str, figure: str, runs: spmpc.Runs) -> None:
    require(runs.report.passed and not runs.report.fell_back, f"{name}, {rule} failed")
    (losses,) = runs.report.losses
    about = f"mean loss {losses.mean.value:.4f}, largest average {losses.largest_average:.4f}"
    print(f"{name}, {rule}: {figure}; {about}", flush=True)


def against_the_optimum(name: str, problem: spmpc.Problem) -> None:
    best = baselines.optimal(problem)
    for rule, controller in both(problem).items():
        runs = spmpc.simulate(problem, controller=controller, runs=200)
        show(name, rule, f"{best.gap(runs):.1%} above the optimum, {best.cost:.4g} a step", runs)


def office() -> None:
    problem = spmpc.OfficeZone().problem("Integ1.0", layers=12)
    problem = problem.replace(spending="priced", horizon=96, steps=20 * 96, runs=20)
    myopic = problem.replace(horizon=1)  # at a flat price, these two gain nothing by a horizon
    robust = spmpc.simulate(problem, controller=baselines.robust(myopic))
    for rule, controller in (both(problem) | {"thesis's rule": baselines.thesis(myopic)}).items():
        runs = spmpc.simulate(problem, controller=controller, jobs=-1)
        show("office", rule, f"saves {runs.saving(robust):.2%}", runs)
    least = baselines.perfect_foresight(robust).cost.mean()
    print(f"office, perfect foresight: saves {1 - least / robust.cost.mean():.2%}")


def aarhus(folder: Path) -> None:
    problem = example("office-forecast").replace(spending="priced", horizon=30, layers=12)
    w = data.read_series(folder / "weather_aarhus_2024.csv", ["temp_c", "ghi_w_m2"])
    w["ghi_w_m2"] = 0.03 * w["ghi_w_m2"].shift(-1, fill_value=0)
    w["gains"] = np.where((w.index.hour >= 8) & (w.index.hour < 18), 30, 5)
    for rule, controller in both(problem).items():
        runs = spmpc.replay(problem, w, controller=controller)
        show("Aarhus", rule, f"{runs.cost[0]:,.0f} kWh", runs)


if __name__ == "__main__":
    against_the_optimum("dear step", bank.dear_step(steps=2000))
    against_the_optimum("cart", bank.cart(steps=2000))
    office()
    for each in sys.argv[1:]:
        aarhus(Path(each))
