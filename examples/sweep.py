"""How the saving depends on the allowed violation, the memory, the layers and the weather."""

import matplotlib.pyplot as plt

import spmpc
from spmpc import plots

result = spmpc.sweep(
    spmpc.OfficeZone(),
    allowed=[0.02, 0.1, 0.2],
    forgetting=[0, 0.95],
    layers=[1, 4],
    outside_mean=[16, 18],
    runs=50,
)
print(result)
print(f"{result.saving.size} points took {result.sets_computed} computations of sets.")

figure, (left, right) = plt.subplots(1, 2, sharey=True, figsize=(10, 4), layout="constrained")
plots.sweep(result, "allowed", at={"outside_mean": 18}, ax=left).set_title("at 18 °C outside")
plots.sweep(result, "outside_mean", at={"forgetting": 0.95, "layers": 4}, ax=right)
figure.savefig("sweep.png")
