"""The geometry alone: the maximal robust invariant set of a double integrator."""

from invariant import Polytope, Stage, maximal_sequence

stage = Stage(
    A=[[1, 1], [0, 1]],
    B=[[0.5], [1]],
    X=Polytope.box([-5, -5], [5, 5]),
    U=Polytope.box(-1, 1),
    W=Polytope.zonotope([0, 0], [[0.1, 0.05], [0.0, 0.1]]),
)
sequence = maximal_sequence(stage)

print(f"The certificate {sequence.certificate}.")
print(f"The set keeps {sequence[0].volume() / stage.X.volume():.0%} of X. Its vertices:")
print(sequence[0].vertices().round(3))
