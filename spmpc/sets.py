"""A problem's stochastic periodic controlled-invariant sequence and its layers."""

from __future__ import annotations

from dataclasses import dataclass

from invariant import Certificate, NestedLayers, NoSequenceError, Polytope, certify, nested_layers
from invariant.arrays import as_count
from invariant.errors import InputError
from spmpc.fingerprint import fingerprint, fingerprint_parts
from spmpc.problem import Problem
from spmpc.stages import explain, spends, stages_of


@dataclass(frozen=True, eq=False, repr=False)
class Sets(NestedLayers):
    """Certified sets ``layers[k][phase]``, with k from 0. `layer` counts from 1 instead.

    `parts` holds a digest of each part of the problem that the sets depend on.
    """

    parts: dict[str, str]

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.parts)

    def layer(self, layer: int, phase: int) -> Polytope:
        """The set at `phase` of the layer numbered from 1, as in the thesis."""
        if as_count(layer, "layer") > len(self):
            raise InputError(f"layer must be between 1 and {len(self)}, not {layer}")
        return self.layers[layer - 1][as_count(phase, "phase", least=0) % len(self[0])]

    def check_for(self, problem: Problem) -> None:
        """Refuse a problem whose sets would differ from these."""
        refuse_other_problem(self.parts, problem)


def compute_sets(problem: Problem, *, max_sweeps: int | None = None) -> Sets:
    """The largest invariant sequence of `problem` and its nested layers, with a certificate.

    Raises
    ------
    NoSequenceError
        If none exists. It names the phase and the bounds to blame.
    LimitError
        If `max_sweeps` passes over the period settle nothing.
    """
    if problem.method == "implicit":
        raise InputError('method "implicit" is not available; use "explicit" or "auto"')
    try:
        found = nested_layers(
            stages_of(problem), problem.layers, spends=spends(problem), max_sweeps=max_sweeps
        )
    except NoSequenceError as error:
        raise explain(problem, error) from None
    return Sets(**vars(found), parts=fingerprint_parts(problem))


def certify_for(problem: Problem, layers: tuple[tuple[Polytope, ...], ...]) -> Certificate:
    return certify(stages_of(problem), layers, spends(problem))


def refuse_other_problem(parts: dict[str, str], problem: Problem) -> None:
    differing = [key for key, part in fingerprint_parts(problem).items() if parts.get(key) != part]
    if differing:
        raise InputError(
            f"the sets were computed for another problem, which differs in its "
            f"{' and '.join(differing)}; compute them again"
        )
