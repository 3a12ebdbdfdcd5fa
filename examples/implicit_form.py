"""The implicit form beside explicit sets on the office zone, under the same weather."""

import spmpc

problem = spmpc.OfficeZone().problem().replace(runs=5)
explicit = spmpc.simulate(problem)
print(f"explicit: {explicit.report.cost.value:.2f} kWh. {explicit.report.verdict}")

for horizon in (1, 24):
    runs = spmpc.simulate(problem.replace(method="implicit", horizon=horizon))
    print(f"implicit, horizon {horizon}: {runs.report.cost.value:.2f} kWh. {runs.report.verdict}")
