"""Implicit sets that were quick to find, in place of larger ones that were not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from invariant import Certificate, Polytope
from invariant.base import deadline
from invariant.base.errors import InputError
from invariant.sets.budget import TIME_LIMIT
from invariant.sets.layers import ADVICE
from spmpc.model.problem import Problem
from spmpc.sets.explicit import Sets, explicit_sets
from spmpc.sets.implicit import ImplicitSets, design, sets_of

_OF_EXPLICIT_SETS = {"layer", *(each.name for each in fields(Sets))}


@dataclass(frozen=True, eq=False, repr=False)
class StandInSets(ImplicitSets):
    """What `compute_sets` gives where the largest sets would take long. They keep the guarantee.

    Whatever is asked of explicit sets, such as ``sets[0]`` or ``sets.layer(...)``, is answered by
    `compute_full`. A `Controller` changes to those sets by itself if only they admit its start.

    Attributes
    ----------
    feedback : Feedback
        As for `ImplicitSets`, like the next.
    terminals : tuple of TerminalSet
        The terminal set at each phase.
    margin : float
        The least slack in the check of their invariance.
    given : bool
        False, since they are never the user's.
    parts : dict of str to str
        The digests of the problem.
    nominal : list of float
        The tightened bounds.
    boxes : sequence of (lower, upper), optional
        What the terminal sets are cut to, where the domain is not bounded.
    problem : Problem
        The problem that they are for.
    explicit : bool
        Whether they stand in for explicit sets, and not for those of a slower terminal gain.
    time_limit : float
        Seconds for `compute_full`.
    """

    problem: Problem
    explicit: bool
    time_limit: float = TIME_LIMIT

    def compute_full(self) -> Sets | ImplicitSets:
        """Compute the sets that these stand in for. That may take long, but is done only once.

        Returns
        -------
        Sets or ImplicitSets
            The explicit sets, or those of the terminal gain with the most room.
        """
        return self.full

    @property
    def certificate(self) -> Certificate:
        """The check of these sets' own invariance. Those of `compute_full` have another."""
        return Certificate(self.margin, vertices=0)

    @cached_property
    def full(self) -> Sets | ImplicitSets:
        """Old name of `compute_full`."""
        if self.explicit:
            with deadline.time_limit(self.time_limit, ADVICE):
                return explicit_sets(self.problem, time_limit=self.time_limit)
        with deadline.time_limit(self.time_limit):
            return sets_of(self.problem, design(self.problem, quick=False).feedback)

    def __getattr__(self, name: str) -> Any:
        if name in _OF_EXPLICIT_SETS and vars(self).get("explicit"):
            return getattr(self.full, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __getitem__(self, index: Any) -> Any:
        return as_explicit(self)[index]

    def __iter__(self) -> Iterator[tuple[Polytope, ...]]:
        return iter(as_explicit(self))

    def __len__(self) -> int:
        return self.problem.most_layers

    def innermost(self, layers: int) -> StandInSets:
        """The same for a problem with another number of layers.

        Parameters
        ----------
        layers : int
            That problem's number of layers.

        Returns
        -------
        StandInSets
            The same controller and sets.
        """
        parts = super().innermost(layers).parts
        fewer = replace(self, parts=parts, problem=self.problem.replace(layers=layers))
        if "full" in vars(self) and layers <= len(self):
            vars(fewer)["full"] = self.full.innermost(layers)
        return fewer


def as_explicit(sets: Sets | ImplicitSets) -> Sets:
    """The explicit sets that these are, or stand in for."""
    found = sets.compute_full() if isinstance(sets, StandInSets) and sets.explicit else sets
    if isinstance(found, ImplicitSets):
        raise InputError(
            "these sets are for the implicit method, which has no layers to show; set "
            'method = "explicit", or take sets.terminal_set(phase)'
        )
    return found
