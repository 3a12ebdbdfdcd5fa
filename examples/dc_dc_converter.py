"""A chance constraint on a DC-DC converter (Cannon et al. 2011; Lorenzen et al. 2017).

The model and the weights are the papers'. The constraint, the start, the horizon, the noise and
the violation of 20 % that they report are recalled, and were not checked against them.
"""

import spmpc

problem = spmpc.bank.dc_dc_converter()
runs = spmpc.simulate(problem)
robust = spmpc.simulate(problem, controller=spmpc.baselines.robust(problem))

print(runs.report.verdict)
print(f"x1 > 2 in the first six steps: {(runs.x[:, 1:7, 0] > 2).mean():.1%}")
print(f"saving over robust control: {runs.saving(robust):.1%}")
print(f"chance that uncut noise leaves the cut in a run: {runs.report.risk:.1%}")
