"""A problem's stochastic periodic controlled-invariant sequence and its layers."""

from __future__ import annotations

from dataclasses import dataclass

from invariant import Certificate, NestedLayers, NoSequenceError, Polytope, certify, nested_layers
from invariant.arrays import as_count, expect
from invariant.budget import TIME_LIMIT
from invariant.errors import InputError, LimitError
from spmpc.fingerprint import fingerprint, fingerprint_parts
from spmpc.problem import Problem
from spmpc.stages import explain, nominal_bounds, spends, stages_of


@dataclass(frozen=True, eq=False, repr=False)
class Sets(NestedLayers):
    """Certified sets ``layers[k][phase]``, with k from 0. `layer` counts from 1 instead.

    `parts` holds a digest of each part of the problem that the sets depend on, and `nominal`
    the tightened bounds that they were certified for.
    """

    parts: dict[str, str]
    nominal: list[float]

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
        # A digest only samples a user's own loss or law, so it can miss a difference.
        if self.nominal != nominal_bounds(problem) and not verify(problem, self):
            raise InputError("the sets fail the certificate of this problem; compute them again")


def compute_sets(
    problem: Problem,
    *,
    max_sweeps: int | None = None,
    max_facets: int | None = None,
    time_limit: float = TIME_LIMIT,
) -> Sets:
    """The largest invariant sequence of `problem` and its nested layers, with a certificate.

    The limits are those of `invariant.maximal_sequence`.

    Raises
    ------
    NoSequenceError
        If none exists. It names the phase and the bounds to blame.
    LimitError
        If the work does not fit the limits.
    """
    expect(problem, Problem, "problem")
    if problem.method == "implicit":
        raise InputError('method "implicit" is not available; use "explicit" or "auto"')
    try:
        found = nested_layers(
            stages_of(problem),
            problem.layers,
            spends=spends(problem),
            max_sweeps=max_sweeps,
            max_facets=max_facets,
            time_limit=time_limit,
        )
    except NoSequenceError as error:
        raise explain(problem, error) from None
    except LimitError as error:
        raise LimitError(f"{error}. Large systems need the implicit method") from None
    return Sets(**vars(found), parts=fingerprint_parts(problem), nominal=nominal_bounds(problem))


def verify(problem: Problem, sets: Sets, *, exact: bool = False) -> Certificate:
    """Check the sets again. With `exact`, prove it in rational arithmetic, which needs pycddlib.

    The proof takes every stored number as exact, and the tightenings as given.
    """
    expect(sets, Sets, "sets")
    refuse_other_problem(sets.parts, problem)
    return certify(stages_of(problem), sets.layers, spends(problem), exact=exact)


def refuse_other_problem(parts: dict[str, str], problem: Problem) -> None:
    expect(problem, Problem, "problem")
    differing = [key for key, part in fingerprint_parts(problem).items() if parts.get(key) != part]
    if differing:
        raise InputError(
            f"the sets were computed for another problem, which differs in its "
            f"{' and '.join(differing)}; compute them again"
        )
