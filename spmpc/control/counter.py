"""The account: the losses so far, and the leeway and the layer that they earn.

Equation numbers are the thesis's. `spmpc.control.admissible` says what the two are for.
"""

from __future__ import annotations

import bisect
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array, Mask
from invariant.base.errors import InputError
from spmpc.model.problem import Problem

# Five steps that each earn 0.2 pay for a loss of 1, whichever way their sum was rounded.
FORGIVEN = 1e-12
ACCOUNT = "loss", "weight", "slack"
_UNCHANGED = {"leeway", "credit"}  # by a phase that counts nothing, so not worked out again


@dataclass(frozen=True, eq=False, repr=False)
class Counter:
    """The account of every constraint. It never changes: `observe` returns the next one.

    Arrays have one entry per constraint. In a batch they have one row per run.

    Attributes
    ----------
    problem : Problem
        Whose constraints are counted.
    phase : int
        The phase of the next state to be observed, which `leeway`, `credit` and `layer` are for.
    loss : array
        v of (3.6), the weighted cumulative loss.
    weight : array
        s of (3.7), the weighted number of counted steps.
    slack : array
        chi of (3.21), which is ``allowed * weight - loss``. It has its own recurrence, the one that
        `credit` looks ahead with, so that rounding never drops the credit by two.
    first : bool
        Whether no state has been observed yet.

    Examples
    --------
    >>> from spmpc import Constraint, Polytope, Problem, System, Uniform
    >>> problem = Problem(
    ...     System([[0.5]], [[1.0]]),
    ...     input=Polytope.box(0, 3),
    ...     domain=Polytope.box(-10, 10),
    ...     disturbance=Uniform([0.5]),
    ...     constraints=[Constraint([1], 1, "indicator", allowed=0.25)],
    ...     price=[-1],
    ...     x0=[0],
    ... )
    >>> from spmpc import Counter
    >>> counter = Counter.start(problem).observe([0.0]).observe([0.5]).observe([0.9])
    >>> counter.average, counter.leeway
    (array([0.]), array([1.]))
    >>> counter.observe([1.2]).average
    array([0.25])
    """

    problem: Problem
    phase: int
    loss: Array
    weight: Array
    slack: Array
    first: bool = False

    @staticmethod
    def start(problem: Problem, phase: int | None = None) -> Counter:
        """An empty account.

        Parameters
        ----------
        problem : Problem
            Whose constraints are to be counted.
        phase : int, optional
            The phase of the first state; by default the problem's start.

        Returns
        -------
        Counter
            With no loss and no weight.
        """
        zeros = np.zeros(len(problem.constraints))
        phase = problem.start if phase is None else problem.as_phase(phase)
        return Counter(problem, phase, zeros, zeros, zeros, first=True)

    def __repr__(self) -> str:
        return (
            f"Counter(phase={self.phase}, average={self.average}, leeway={self.leeway}, "
            f"layer={self.layer})"
        )

    def observe(self, x: ArrayLike) -> Counter:
        """The account after the state `x`, met at `phase`.

        Parameters
        ----------
        x : (states,) array
            The measured state.

        Returns
        -------
        Counter
            The next account, which expects the next phase.

        Raises
        ------
        InputError
            If `x` has the wrong shape or holds NaN, or the problem constrains inputs.
        """
        if self.problem.carried:
            raise InputError("constraints on inputs cannot be counted from states; use validate")
        return self.see(self.problem.as_state(x, self.phase))

    def at(self, phase: int) -> Counter:
        """The same account, expecting its next state at another phase, as when clocks change.

        Parameters
        ----------
        phase : int
            The phase, from 0.

        Returns
        -------
        Counter
            With nothing counted.
        """
        return Counter(self.problem, phase, self.loss, self.weight, self.slack, self.first)

    def see(self, x: Array) -> Counter:
        """`observe` with no check of `x`, for the library's own loops.

        Parameters
        ----------
        x : (states,) or (states, runs) array
            The state; in a batch, one column per run.

        Returns
        -------
        Counter
            The next account.
        """
        phase = self.problem.phases[self.phase]
        if x.ndim == self.slack.ndim and not phase.counts:
            same = self.loss, self.weight, self.slack
            after = Counter(self.problem, self.problem.following(self.phase), *same)
            vars(after).update({key: vars(self)[key] for key in _UNCHANGED & vars(self).keys()})
            return after
        losses = phase.loss(phase.excess(x.reshape(len(x), -1))).T
        return self.add(losses if x.ndim > 1 else losses[0])

    def add(self, losses: Array) -> Counter:
        """The account after these losses. Constraints not counted at `phase` stand still.

        Parameters
        ----------
        losses : (constraints,) or (runs, constraints) array
            The losses of the state at `phase`.

        Returns
        -------
        Counter
            The next account.
        """
        problem, counted = self.problem, self.counted
        return Counter(
            problem,
            problem.following(self.phase),
            np.where(counted, problem.forgetting * self.loss + losses, self.loss),
            np.where(counted, problem.forgetting * self.weight + 1, self.weight),
            np.where(counted, self._capped(self._earned(self.slack) - losses), self.slack),
        )

    @property
    def counted(self) -> Mask:
        """The constraints that the next state counts for. No input has led to the first state."""
        counted = self.problem.phases[self.phase].counted
        return (
            counted & ~self.problem.carried.rows if self.first and self.problem.carried else counted
        )

    @property
    def average(self) -> Array:
        """v / s, the weighted average loss; 0 until a step has been counted."""
        return self.loss / np.maximum(self.weight, 1.0)

    @cached_property
    def leeway(self) -> Array:
        """beta of (3.19), the largest expected loss that the next counted step may have."""
        return np.maximum(self._earned(self.slack), self.problem.allowed)

    @property
    def repaying_leeway(self) -> Array:
        """The largest loss at `phase` that leaves no debt, or else 0. Below `allowed` in debt."""
        return np.maximum(self._earned(self.slack), 0.0)

    @property
    def covered(self) -> Mask:
        """Whether the leeway is enough for the largest loss at `phase`."""
        worst = self.leeway - self.problem.phases[self.phase].max_loss
        return worst >= -FORGIVEN * self.problem.allowed

    @cached_property
    def credit(self) -> Any:
        """(3.27): how many coming counted phases the slack pays for at worst, up to `layers`."""
        problem, slack = self.problem, self.slack
        coming = problem.counted_phases
        first = bisect.bisect_left(coming, self.phase)
        credit = np.zeros(slack.shape[:-1], dtype=int)
        paying = np.ones(slack.shape[:-1], dtype=bool)
        least = -FORGIVEN * problem.allowed
        for ahead in range(problem.most_layers if coming else 0):
            phase = problem.phases[coming[(first + ahead) % len(coming)]]
            worst = self._earned(slack) - phase.max_loss
            paying &= ((worst >= least) | ~phase.counted).all(axis=-1)
            if not paying.any():
                break
            credit += paying
            slack = np.where(phase.counted, self._capped(np.maximum(worst, least)), slack)
        return credit if credit.ndim else int(credit)

    @property
    def layer(self) -> Any:
        """r of (3.28), the layer that the state at `phase` may be in, from 1."""
        if self.problem.most_layers == 1:
            return np.ones(len(self.slack), dtype=int) if self.slack.ndim > 1 else 1
        spends = self.problem.phases[self.phase].counts
        layer = np.minimum(np.maximum(self.credit + (not spends), 1), self.problem.most_layers)
        return layer if layer.ndim else int(layer)

    def _earned(self, slack: Array) -> Array:
        return self.problem.forgetting * slack + self.problem.allowed

    def _capped(self, slack: Array) -> Array:
        return np.minimum(slack, self.problem.max_slack)
