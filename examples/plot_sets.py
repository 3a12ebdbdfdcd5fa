"""The office zone's layers: a slice, a solid, and the coldest room allowed through the day."""

import matplotlib.pyplot as plt

import spmpc
from spmpc import plots

problem = spmpc.OfficeZone().problem("Probab0.95")
sets = spmpc.compute_sets(problem)
print(f"The certificate {sets.certificate}.")

figure = plt.figure(figsize=(13, 4), layout="constrained")
state = [21.5, 21.3, 19.0]
flat = plots.sets(problem, sets, 32, dims=(1, 0), at=state, ax=figure.add_subplot(131))
flat.set(xlim=(19, 24), ylim=(19.5, 23))
flat.legend()
plots.sets(problem, sets, 32, dims=(1, 2, 0), ax=figure.add_subplot(132, projection="3d"))
plots.sets_by_phase(problem, sets, at=state, ax=figure.add_subplot(133)).set_ylim(17.5, 22)
figure.get_layout_engine().set(wspace=0.12)
figure.savefig("sets.png")
