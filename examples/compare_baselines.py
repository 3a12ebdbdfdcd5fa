"""The stochastic controller beside the three baselines, under the same weather."""

import spmpc
from spmpc import baselines

problem = spmpc.OfficeZone().problem("Probab0.95")
controllers = {name: make(problem) for name, make in baselines.BASELINES.items()}
controllers["stochastic"] = spmpc.Controller(problem)
runs = {name: spmpc.simulate(problem, controller=each) for name, each in controllers.items()}

for name, each in runs.items():
    print(f"{name:>20}: saves {each.saving(runs['robust']):.1%}. {each.report.verdict}")
