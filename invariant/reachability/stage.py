"""One phase of a periodic system, with its bounds."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from invariant.base.arrays import Array, as_array
from invariant.base.errors import InputError, LimitError
from invariant.base.frames import Box
from invariant.base.tolerances import flush
from invariant.polytopes.polytope import Polytope, unwrap

_MOST_FORECASTS = 4096  # vertices of an envelope, each of which the certificate tries


class ConvexSet(Protocol):
    """A bounded set known by its support function, as a `Polytope` is."""

    @property
    def dim(self) -> int:
        """The number of its coordinates."""

    def support(self, direction: Array, /) -> Any:
        """How far the set reaches in some directions.

        Parameters
        ----------
        direction : (directions, dim) array
            One direction d per row.

        Returns
        -------
        (directions,) array
            The largest ``d @ w`` over the set, for each.
        """


@dataclass(frozen=True, eq=False, init=False)
class Stage:
    """The step ``x+ = Ax + Bu + Dw`` out of one phase, with x in X, u in U and w in W.

    A periodic system is a sequence of stages, whose numbers of states may differ. Each argument
    is kept as an attribute, with its default filled in.

    Parameters
    ----------
    A : (next states, states) array
        It need not be square or invertible.
    B : (next states, inputs) array, optional
        Leave out `B` and `U` for a system with no input. It then has one that is fixed at 0.
    X : Polytope, optional
        The states allowed at this phase; by default, all. It may be unbounded.
    U : Polytope, optional
        The inputs allowed; bounded.
    W : Polytope or ConvexSet, optional
        The disturbances, which are not known when u is chosen; by default none. Any bounded set
        will do that has `dim` and a ``support(directions)`` for rows of directions.
    D : (next states, disturbances) array, optional
        The identity by default.
    nominal : Polytope, optional
        A set that ``Ax + Bu`` must be in, with the same u.
    forecast : Polytope, optional
        The bounded envelope of a further disturbance d, which is known before u is chosen. The
        step is then ``x+ = Ax + Bu + D(d + w)``, and `nominal` bounds ``Ax + Bu + Dd``.

    Raises
    ------
    InputError
        If only one of `B` and `U` is given, the shapes do not agree, or `U`, `W` or `forecast` is
        empty or not bounded.

    Examples
    --------
    >>> from invariant import Polytope, Stage
    >>> Stage(
    ...     [[1, 1], [0, 1]],
    ...     [[0.5], [1]],
    ...     X=Polytope.box([-5, -2], [5, 2]),
    ...     U=Polytope.box(-1, 1),
    ...     W=Polytope.box([-0.1, -0.1], [0.1, 0.1]),
    ... )
    Stage(states=2->2, inputs=1)
    """

    A: Array
    B: Array
    X: Polytope
    U: Polytope
    W: ConvexSet
    D: Array
    nominal: Polytope
    forecast: Polytope | None

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        *,
        X: Polytope | None = None,
        U: Polytope | None = None,
        W: ConvexSet | None = None,
        D: ArrayLike | None = None,
        nominal: Polytope | None = None,
        forecast: Polytope | None = None,
    ) -> None:
        A = as_array(A, "A", 2)
        after, before = A.shape
        if (B is None) != (U is None):
            raise InputError("give both B and U, or neither")
        B = as_array(np.zeros((after, 1)) if B is None else B, "B", 2)
        D = as_array(np.eye(after) if D is None else D, "D", 2)
        for name, matrix in (("B", B), ("D", D)):
            if len(matrix) != after:
                raise InputError(f"{name} has shape {matrix.shape} but A has shape {A.shape}")
        sets = {
            "X": (X or _everything(before), "A", A, 1),
            "U": (U or _origin(1), "B", B, 1),
            "W": (W or _origin(D.shape[1]), "D", D, 1),
            "nominal": (nominal or _everything(after), "A", A, 0),
        }
        object.__setattr__(self, "forecast", None)
        if forecast is not None:
            sets["forecast"] = forecast, "D", D, 1
        for name, (value, letter, matrix, axis) in sets.items():
            if not (hasattr(value, "dim") if name == "W" else isinstance(value, Polytope)):
                raise InputError(f"{name} must be a Polytope, not {type(value).__name__}")
            if value.dim != matrix.shape[axis]:
                raise InputError(
                    f"{name} has {value.dim} coordinates but {letter} has shape {matrix.shape}"
                )
            given = name in ("U", "W", "forecast") and isinstance(value, Polytope) and value
            if given and (given.is_empty() or not given.is_bounded()):
                raise InputError(f"{name} must be bounded and not empty")
            object.__setattr__(self, name, value)
        for name, matrix in (("A", A), ("B", B), ("D", D)):
            object.__setattr__(self, name, matrix)

    @staticmethod
    def uncertain(
        models: Sequence[tuple[ArrayLike, ArrayLike | None]],
        *,
        X: Polytope | None = None,
        U: Polytope | None = None,
        W: ConvexSet | None = None,
        D: ArrayLike | None = None,
        nominal: Polytope | None = None,
    ) -> Stage:
        """A step whose ``(A, B)`` is anywhere in the convex hull of some models.

        The model is not known when u is chosen, and may change at every step, so one input must
        serve them all. `pre` then projects from states and inputs together, which costs more.

        Parameters
        ----------
        models : sequence of (A, B)
            The hull's vertices, of equal shapes. With no input, each B is None.
        X : Polytope, optional
            The states allowed; by default, all.
        U : Polytope, optional
            The inputs allowed; bounded.
        W : Polytope or ConvexSet, optional
            The disturbances; by default none.
        D : (next states, disturbances) array, optional
            The identity by default. All models share it.
        nominal : Polytope, optional
            A set that ``Ax + Bu`` must be in, for every model.

        Returns
        -------
        Stage
            With `models`. If there are several, asking for its `A` or `B` raises `InputError`, so
            that nothing takes one model for all.

        Raises
        ------
        InputError
            If `models` is not one or more pairs of equal shapes, or as for `Stage`.

        Examples
        --------
        >>> from invariant import Polytope, Stage, pre
        >>> box = Polytope.box
        >>> stage = Stage.uncertain([([[1]], [[1]]), ([[3]], [[1]])], U=box(-9, 9))
        >>> pre(box(-1, 1), stage).vertices().tolist()
        [[-1.0], [1.0]]
        """
        try:
            pairs = [(A, B) for A, B in models]
        except (TypeError, ValueError):
            pairs = []
        if not pairs:
            raise InputError("models must be a sequence of one or more pairs (A, B)")
        stages: list[Stage] = []
        for index, (A, B) in enumerate(pairs):
            try:
                stages.append(Stage(A, B, X=X, U=U, W=W, D=D, nominal=nominal))
            except InputError as error:
                raise InputError(f"model {index}: {error}") from None
            if (shape := stages[-1].A.shape) != stages[0].A.shape:
                raise InputError(f"model {index}: A has shape {shape}, not {stages[0].A.shape}")
        if len(stages) > 1:
            attributes = vars(stages[0])
            attributes["models"] = tuple((stage.A, stage.B) for stage in stages)
            del attributes["A"], attributes["B"]
        return stages[0]

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattr__(self, name):
            if name in ("A", "B") and "models" in vars(self):
                raise InputError(
                    f"this needs one {name}, but a Stage.uncertain has several: see its models"
                )
            raise AttributeError(f"'Stage' object has no attribute {name!r}", name=name, obj=self)

    def __repr__(self) -> str:
        models = f", models={len(self.models)}" if len(self.models) > 1 else ""
        return f"Stage(states={self.X.dim}->{len(self.D)}, inputs={self.U.dim}{models})"

    @cached_property
    def models(self) -> tuple[tuple[Array, Array], ...]:
        """The pairs ``(A, B)`` that one input must serve: just one, but for `uncertain`."""
        return ((self.A, self.B),)

    @cached_property
    def relaxed(self) -> Stage:
        """The same stage without its `nominal` set."""
        relaxed = copy.copy(self)
        object.__setattr__(relaxed, "nominal", _everything(len(self.D)))
        return relaxed

    @cached_property
    def _reach(self) -> Array:
        return _largest_move(self.W, self.D)

    @cached_property
    def extreme_forecasts(self) -> Array:
        """The envelope's vertices, (vertices, disturbances); with no envelope, one row of zeros.

        A box with more than 4,096 of them raises `LimitError`.
        """
        if self.forecast is None:
            return np.zeros((1, self.D.shape[1]))
        box = unwrap(self.forecast).box
        if box is None:
            return self.forecast.vertices()
        ends = [sorted({low, high}) for low, high in zip(*box, strict=True)]
        if math.prod(map(len, ends)) > _MOST_FORECASTS:
            raise LimitError(f"the forecast's envelope has more than {_MOST_FORECASTS:,} vertices")
        return np.array(list(itertools.product(*ends)))

    def for_every_forecast(self, H: Array, h: Array) -> Array:
        """Tighten rows by the forecast's envelope. Only the library calls this.

        Parameters
        ----------
        H : (rows, next states) array
            The normals.
        h : (rows,) array
            Their bounds.

        Returns
        -------
        (rows,) array
            Bounds on ``Hz`` under which ``H(z + Dd) <= h`` for every d in the envelope.
        """
        if self.forecast is None:
            return h
        terms = np.abs(H) @ _largest_move(self.forecast, self.D)
        return flush(h - self.forecast.support(H @ self.D), terms)

    def aim(self, H: Array, h: Array) -> tuple[Array, Array]:
        """The rows on the next state without its disturbance. Only the library calls this.

        Parameters
        ----------
        H : (rows, next states) array
            The target's normals.
        h : (rows,) array
            The target's bounds.

        Returns
        -------
        H : (rows + nominal rows, next states) array
            The target's normals, then those of `nominal`.
        h : (rows + nominal rows,) array
            Bounds that keep x+ in the target for every w, then those of `nominal`.
        """
        bounds = flush(h - self.W.support(H @ self.D), np.abs(H) @ self._reach)
        if not len(self.nominal.h):
            return H, bounds
        return np.concatenate([H, self.nominal.H]), np.concatenate([bounds, self.nominal.h])


def as_cycle(stages: Stage | Sequence[Stage]) -> tuple[Stage, ...]:
    """The stages of one period, checked to follow one another."""
    cycle = (stages,) if isinstance(stages, Stage) else tuple(stages)
    if not cycle or not all(isinstance(stage, Stage) for stage in cycle):
        raise InputError("stages must be a Stage, or a sequence with one Stage per phase")
    for phase, stage in enumerate(cycle):
        following = (phase + 1) % len(cycle)
        shape, next_shape = (each.models[0][0].shape for each in (stage, cycle[following]))
        if shape[0] != next_shape[1]:
            raise InputError(
                f"A has shape {shape} at phase {phase} but shape {next_shape} at phase {following}"
            )
    return cycle


def for_every_model(
    stage: Stage, H: Array, h: Any, times: Callable[[Array, Array], Any] = np.matmul
) -> tuple[Any, Any, Any]:
    """Rows on ``Ax + Bu`` as ``Fx + Gu <= h``: all of them for one model, then for the next."""
    if len(stage.models) == 1:
        return times(H, stage.A), times(H, stage.B), h
    F, G = (np.vstack([times(H, M) for M in each]) for each in zip(*stage.models, strict=True))
    return F, G, np.tile(h, len(stage.models))


def bounds_of(disturbances: ConvexSet) -> Box:
    """The bounding box of a set that is known by its support function."""
    axes = np.eye(disturbances.dim)
    return -disturbances.support(-axes), disturbances.support(axes)


def _largest_move(disturbances: ConvexSet, D: Array) -> Array:
    """How far the disturbances can move each state."""
    ends = np.abs(disturbances.support(np.concatenate([D, -D])))
    return np.asarray(ends.reshape(2, -1).max(axis=0))


@cache
def _everything(dim: int) -> Polytope:
    return Polytope(np.zeros((0, dim)), [])


@cache
def _origin(dim: int) -> Polytope:
    return Polytope.box(np.zeros(dim), np.zeros(dim))
