"""The explicit method: the stochastic periodic controlled-invariant sequence and its layers."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

from invariant import NestedLayers, NoSequenceError, Polytope, certify, nested_layers, pre
from invariant.base.arrays import as_count
from invariant.base.errors import InputError, LimitError, UnboundedError
from invariant.sets.layers import grows
from spmpc.base.copies import never_copied
from spmpc.model.problem import Problem
from spmpc.sets.fingerprint import digest, fingerprint, fingerprint_parts, refuse_other_problem
from spmpc.sets.stages import explain, nominal_bounds, spends, stages_of, state_names
from spmpc.sets.widening import least_widening


@never_copied
@dataclass(frozen=True, eq=False, repr=False)
class Sets(NestedLayers):
    """A problem's certified sets: one polytope for each layer and phase. `compute_sets` makes them.

    Indices count from 0, and `layer` from 1 as the thesis does: ``sets[0][phase]`` is
    ``sets.layer(1, phase)``, the invariant sequence itself. ``len(sets)`` is the number of layers.

    Attributes
    ----------
    parts : dict of str to str
        A digest of each part of the problem that the sets depend on.
    nominal : list of float
        The tightened bounds ``h + q(allowed)`` that they were certified for.
    layers : tuple of tuples of Polytope
        ``layers[k][phase]``, with k from 0. Each layer holds the one before.
    certificate : Certificate
        The check of their invariance and nesting.
    sweeps : int
        Passes over the period that the iteration took.
    inset : float
        The most that a facet was moved inwards, as a share of its set's width.
    given_up : float
        0 unless the sets were simplified. Then it bounds how far the maximal sets reach beyond a
        facet, as a share of their width.
    method : str
        "explicit".
    """

    parts: dict[str, str]
    nominal: list[float]
    method = "explicit"

    @property
    def fingerprint(self) -> str:
        """One digest of all `parts`, which identifies the sets in files."""
        return fingerprint(self.parts)

    def layer(self, layer: int, phase: int) -> Polytope:
        """The set at `phase` of the layer numbered from 1, as in the thesis.

        Parameters
        ----------
        layer : int
            From 1, so ``sets.layer(1, phase)`` is ``sets[0][phase]``.
        phase : int
            From 0. It wraps around the period.

        Returns
        -------
        Polytope
            The set of states.

        Raises
        ------
        InputError
            If there is no such layer.
        """
        if as_count(layer, "layer") > len(self):
            raise InputError(f"layer must be between 1 and {len(self)}, not {layer}")
        return self.layers[layer - 1][as_count(phase, "phase", least=0) % len(self[0])]

    def innermost(self, layers: int) -> Sets:
        """The sets of the same problem with fewer layers.

        Parameters
        ----------
        layers : int
            How many layers to keep.

        Returns
        -------
        Sets
            The first so many, with no new computation.
        """
        return replace(
            self, layers=self.layers[:layers], parts=self.parts | {"layers": digest([layers])}
        )

    def check_for(self, problem: Problem) -> None:
        """Refuse a problem whose sets would differ from these.

        Parameters
        ----------
        problem : Problem
            It may differ in its cost, horizon and forgetting factors.

        Raises
        ------
        InputError
            If the sets are not its own. The message names the parts that differ.
        """
        refuse_other_problem(self.parts, problem)
        # A digest only samples a user's own loss or law, so it can miss a difference.
        differs = self.nominal != nominal_bounds(problem)
        if differs and not certify(stages_of(problem), self.layers, spends(problem)):
            raise InputError("the sets fail the certificate of this problem; compute them again")


def explicit_sets(problem: Problem, **limits: Any) -> Sets:
    try:
        own: dict[str, Any] = {"spends": spends(problem), "while_growing": problem.layers == "auto"}
        found = nested_layers(stages_of(problem), problem.most_layers, **own, **limits)
    except NoSequenceError as error:
        search = functools.partial(least_widening, problem, error.bounds, limits)
        raise explain(problem, error, search) from None
    except UnboundedError as error:
        raise UnboundedError(
            f"explicit sets need a bound on {state_names(problem, error.coordinates)}, and none "
            'follows from the others. Add it to the domain, or set method = "implicit"',
            error.coordinates,
        ) from None
    except LimitError as error:
        raise type(error)(f'{error}. For a large system, set method = "implicit"') from None
    return Sets(**vars(found), parts=fingerprint_parts(problem), nominal=nominal_bounds(problem))


def layer_count(problem: Problem, sets: object) -> int:
    """How many layers a controller has: those of explicit `sets`, or else the problem's."""
    return len(sets) if isinstance(sets, Sets) else problem.most_layers


def more_layers_would_grow(problem: Problem, sets: Sets) -> bool:
    """Whether the last layer has not settled: one more step back from it reaches further."""
    stages, last = stages_of(problem), sets.layers[-1]
    before = [(j - 1) % len(stages) for j in problem.counted_phases]
    return any(grows(last[j], pre(last[problem.following(j)], stages[j].relaxed)) for j in before)
