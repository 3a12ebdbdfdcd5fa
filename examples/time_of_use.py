"""Under a dear morning tariff, a longer horizon heats the building before the price rises."""

import matplotlib.pyplot as plt
import numpy as np

import spmpc
from spmpc import plots

hours = np.arange(96) / 4
tariff = np.where((hours >= 6) & (hours < 11), 0.45, 0.15)  # per kWh; a step is 0.25 h
problem = spmpc.OfficeZone().problem()
problem = problem.replace(
    price=0.25 * tariff[:, None], labels=spmpc.Labels(problem.labels.states, problem.labels.inputs)
)
sets = spmpc.compute_sets(problem)  # the horizon and the cost do not change the sets
short, long = (spmpc.simulate(problem.replace(horizon=n), sets, runs=10) for n in (1, 24))

print(f"Horizon 24 saves {long.saving(short):.1%} over horizon 1. {long.report.verdict}")

figure, axes = plt.subplots(2, 2, sharex=True, sharey="row", figsize=(10, 5), layout="constrained")
night = slice(152, 216)
for runs, (top, bottom) in zip((short, long), axes.T, strict=True):
    plots.states(runs, steps=night, ax=top).set(
        title=f"horizon {runs.problem.horizon}", ylim=(20, 23)
    )
    plots.inputs(runs, steps=night, ax=bottom).axvspan(
        54, 59, color="grey", alpha=0.15, label="dear"
    )
    top.label_outer()
axes[1, 1].legend()
figure.savefig("time-of-use.png")
