"""A thermostat that starts heating at 07:30, with and without the safety filter."""

import matplotlib.pyplot as plt

import spmpc
from spmpc import plots

problem = spmpc.OfficeZone().problem()


def thermostat(x, phase):
    setpoint = 21.4 if 30 <= phase < 72 else 18.0
    return min(max(300 * (setpoint - x[0]), 0), 200)


controllers = {"alone": thermostat, "filtered": spmpc.Controller(problem, policy=thermostat)}
figure, axes = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
for ax, (name, controller) in zip(axes, controllers.items(), strict=True):
    runs = spmpc.simulate(problem, controller=controller, runs=50)
    (losses,) = runs.report.losses
    print(
        f"{name}: {runs.report.cost.value:.0f} kWh, mean loss {losses.mean.value:.3f} K, "
        f"largest {losses.largest:.2f} K. {runs.report.verdict}"
    )
    plots.states(runs, ax=ax).set(title=f"thermostat, {name}", ylim=(20, 22.2))
    ax.label_outer()
figure.savefig("safety-filter.png")
