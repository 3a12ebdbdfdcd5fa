"""One step in eight is ten times as dear. Saving the allowance for it is nearly optimal."""

import matplotlib.pyplot as plt

import spmpc
from spmpc import baselines, plots

problem = spmpc.bank.dear_step(steps=2000, runs=20)
best = baselines.optimal(problem)
print(f"optimum: {best.cost:.3f} a step, at a price of {best.loss_price[0]:.1f} a loss")
for spending in ("thesis", "priced"):
    runs = spmpc.simulate(problem.replace(spending=spending))
    print(
        f"{spending}: {best.gap(runs).value:.1%} above it, mean loss "
        f"{runs.report.losses[0].mean.value:.3f}. {runs.report.verdict}"
    )

figure, (top, bottom) = plt.subplots(2, figsize=(8, 5), layout="constrained")
plots.states(runs, steps=slice(-33, None), ax=top).legend(loc="lower left")
plots.loss_price(runs, ax=bottom).axhline(best.loss_price[0], ls="--", color="k", label="optimal")
bottom.legend()
figure.savefig("priced-spending.png")
