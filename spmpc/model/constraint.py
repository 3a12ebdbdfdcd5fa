"""A bound on the state, and how much it may be violated on average."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from invariant import Polytope
from invariant.base.arrays import Array, as_array, expect
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.periodic import Periodic, periodic, periodic_array
from spmpc.base.schedule import Duration, as_seconds
from spmpc.model.losses import Loss, PowerLoss, as_loss

_POSITIONAL = "loss", "allowed", "max_loss", "forgetting", "counted"
_SOFT = {"loss", "allowed", "max_loss"}
_BY_ROW = "max_loss", "counted"


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """``g @ x <= h``: bounded on average where it is counted, and hard where it is not.

    At each counted phase the excess ``g @ x - h`` has a loss. The controller keeps every loss
    within `max_loss`, and bounds their weighted average by `allowed`: in expectation one step
    ahead, or in every run if the disturbance is `Bounded`.

    Parameters
    ----------
    g : (states,) array, or one per phase
        The normal. For a lower bound, negate both `g` and `h`. A matrix is one row per phase; for
        rows that all hold at once, use `rows`. None is for a bound on the inputs alone.
    h : float, or one per phase
        The bound, in the unit of ``g @ x``.
    loss : {"indicator", "hinge", "squared-hinge"} or callable
        l(g @ x - h): 1, the excess or its square where the excess is positive, and 0 elsewhere.
        A function must be zero at zero, never decrease, and take the lower value at a jump.
    allowed : float
        xi, the bound on the weighted average loss, in the loss's unit. For the indicator it is a
        share of the counted steps, so at most 1.
    max_loss : float, or one per phase
        xibar, the bound on each single loss: 1 by default for the indicator, and needed for any
        other. With inf there is no bound, and no layer beyond the first is ever used.
    forgetting : float
        gamma in [0, 1], the weight of the last counted step relative to this one. 1 gives the
        plain mean since the start.
    counted : bool, or one per phase
        False makes the constraint hard at that phase. If it is never counted, it needs no `loss`,
        `allowed` or `max_loss`.
    name : str, optional
        For messages, plots and reports. By default it is "constraint 1" and so on.
    repay : bool
        While the average is above `allowed`, prefer inputs that bring it back at once, or come
        as near to that as any admissible input can. Otherwise it is only kept from growing.
    on_input : (inputs,) array, or one per phase, optional
        Adds ``on_input @ u`` to ``g @ x``, where u is the input that is applied at x.
    on_move : (inputs,) array, or one per phase, optional
        Adds ``on_move @ (u - the last u)``, as `rate_limit` does.
    group : str, optional
        Constraints of one group share one average, of the largest of their losses. With the
        indicator, that is a joint chance constraint. They must agree in all but their rows and
        names.
    max_slack : float or duration, optional
        The most unused allowance that can be saved up; a duration stands for that long's
        allowance. With a `Bounded` disturbance and no forgetting, any s counted steps in a row
        then lose at most ``allowed * s + max_slack``, apart from the start's own loss and steps
        that the guarantee does not cover.

    Attributes
    ----------
    function : callable
        The loss as a function of an array of excesses.
    values : tuple of Periodic
        The checked `g`, `h`, `max_loss` and `counted`, each indexed by phase, for the library.
    input_rows : dict of str to Periodic
        The checked `on_input` and `on_move`, as far as they are given, for the library.

    Raises
    ------
    InputError
        If a counted constraint lacks `loss`, `allowed` or `max_loss`, a number is out of range,
        or the loss is unknown, is not zero at zero, or is seen to decrease.

    Examples
    --------
    The first of two states may fall below 21 by 0.1 on average, and never by more than 1:

    >>> from spmpc import Constraint
    >>> Constraint([-1, 0], -21, "hinge", allowed=0.1, max_loss=1, name="comfort")
    Constraint('comfort', loss='hinge', allowed=0.1, forgetting=1.0)
    >>> Constraint([1, 0], 30, counted=False).hard
    True
    """

    g: Any
    h: Any
    loss: str | Callable[..., Any] | None = None
    allowed: float | None = None
    max_loss: Any = None
    forgetting: float = 1.0
    counted: Any = True
    name: str | None = None
    repay: bool = False
    _: KW_ONLY
    on_input: Any = None
    on_move: Any = None
    group: str | None = None
    max_slack: float | Duration | None = None
    function: Loss = field(init=False)
    values: tuple[Periodic[Array], ...] = field(init=False)
    input_rows: dict[str, Periodic[Array]] = field(init=False)

    def __post_init__(self) -> None:
        if self.group is not None:
            expect(self.group, str, "group")
        counted = periodic(self.counted, "counted", 0, _as_flag)
        function = PowerLoss(0) if self.loss is None else as_loss(self.loss)
        indicator = function == PowerLoss(0)
        if any(counted.entries):
            needed = ["loss", "allowed"] + ([] if indicator else ["max_loss"])
            missing = " and ".join(key for key in needed if getattr(self, key) is None)
            if missing:
                raise InputError(f"a counted constraint needs {missing}; a hard one, counted false")
        most = periodic_array(1.0 if self.max_loss is None else self.max_loss, "max_loss", 0, True)
        if min(most.entries, default=0) < 0:
            raise InputError(f"max_loss must not be negative, but is {min(most.entries):g}")
        if self.allowed is not None:
            top = 1 if indicator and self.loss is not None else np.inf
            object.__setattr__(self, "allowed", _within(self.allowed, "allowed", top))
        object.__setattr__(self, "forgetting", _within(self.forgetting, "forgetting", 1))
        if isinstance(self.max_slack, Duration):
            as_seconds(self.max_slack, "max_slack")
        elif self.max_slack is not None and self.max_slack != np.inf:
            object.__setattr__(self, "max_slack", _within(self.max_slack, "max_slack", np.inf))
        object.__setattr__(self, "repay", bool(_as_flag(self.repay, "repay")))
        object.__setattr__(self, "function", function)
        given = {"on_input": self.on_input, "on_move": self.on_move}
        rows = {key: periodic_array(row, key, 1) for key, row in given.items() if row is not None}
        if self.g is None and not rows:
            raise InputError("a constraint needs g, on_input or on_move")
        object.__setattr__(self, "input_rows", rows)
        g, h = (
            periodic_array([] if self.g is None else self.g, "g", 1),
            periodic_array(self.h, "h", 0),
        )
        object.__setattr__(self, "values", (g, h, most, counted))

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        if self.hard:
            return f"Constraint({name}hard)"
        return (
            f"Constraint({name}loss={self.loss!r}, allowed={self.allowed}, "
            f"forgetting={self.forgetting})"
        )

    @staticmethod
    def rows(
        H: ArrayLike | Polytope | None,
        h: Any = None,
        *arguments: Any,
        joint: bool = False,
        on_input: ArrayLike | None = None,
        on_move: ArrayLike | None = None,
        name: str | None = None,
        **others: Any,
    ) -> list[Constraint]:
        """One constraint for each row of ``H @ x <= h``, so that all apply at every phase.

        Parameters
        ----------
        H : (rows, states) array, Polytope or None
            The normals. A polytope brings its own `h`. None is for rows on the inputs alone.
        h : float, (rows,) or (rows, phases) array
            The bound of each row. A single column is one bound for all phases. A row whose bound
            is inf is left out.
        *arguments : any
            The arguments of `Constraint` from `loss` to `counted`, which every row takes.
        joint : bool
            Whether the rows share one average, as a `group`. Otherwise `allowed` is for each.
        on_input : (rows, inputs) array, optional
            Adds ``on_input @ u`` to the rows.
        on_move : (rows, inputs) array, optional
            Adds ``on_move @ (u - the last u)``.
        name : str, optional
            The rows are then called "name 1", "name 2" and so on.
        **others : any
            Further arguments of `Constraint`, by name. A flat list of `max_loss` or `counted` is by
            phase. Like `h`, they may be (rows, phases), with a single column or row repeated.

        Returns
        -------
        list of Constraint
            For ``Problem(constraints=...)``, alone or among other constraints.

        Raises
        ------
        InputError
            If the matrices and `h` differ in their rows, or `Constraint` refuses an argument; or if
            a flat list is as long as the rows, and so could be by row or by phase.

        Examples
        --------
        >>> from spmpc import Constraint, Polytope
        >>> Constraint.rows([[1], [-1]], [1, 1], counted=False, name="band")
        [Constraint('band 1', hard), Constraint('band 2', hard)]
        >>> box = Polytope.box([-1, -1], [1, 1])
        >>> len(Constraint.rows(box, loss="indicator", allowed=0.1, joint=True))
        4
        """
        if isinstance(H, Polytope):
            if h is not None:
                raise InputError("a polytope has its own h; give the loss and the rest by name")
            h, H = H.h, H.H
        given = {"H": H, "on_input": on_input, "on_move": on_move}
        parts = {key: as_array(rows, key, 2) for key, rows in given.items() if rows is not None}
        bounds = as_array(h, "h", 0, 1, 2, infinite=True)
        count = len(bounds) if bounds.ndim else max(map(len, parts.values()), default=0)
        for key, rows in parts.items():
            if len(rows) != count:
                raise InputError(f"{key} has {len(rows)} rows, but h has shape {bounds.shape}")
        bounds = bounds if bounds.ndim else np.full(count, bounds)
        if joint and others.get("group") is None:  # rows given apart must not join by chance
            own = zlib.crc32(b"".join(each.tobytes() for each in (bounds, *parts.values())))
            others["group"] = name or f"joint {own:08x}"
        named = dict(zip(_POSITIONAL, arguments, strict=False))
        if len(arguments) > len(named) or named.keys() & others.keys():
            raise InputError("rows was given too many arguments, or one of them twice")
        others |= named
        by_row = {key: _by_row(others[key], key, count) for key in _BY_ROW if key in others}
        constraints = []
        for row in (row for row in range(count) if not np.isposinf(bounds[row]).all()):
            keywords = others | {key: rows[row] for key, rows in (parts | by_row).items()}
            keywords |= {"name": f"{name} {row + 1}"} if name else {}
            g = keywords.pop("H", None)
            constraints.append(Constraint(g, bounds[row].squeeze(), **keywords))
        return constraints

    @staticmethod
    def rate_limit(most: ArrayLike, *, name: str = "rate limit", **others: Any) -> list[Constraint]:
        """``|u - the last u| <= most`` for each input. The problem then needs its `last_input`.

        Parameters
        ----------
        most : (inputs,) array
            The largest change in one step, in each input's unit; inf for an input with no limit.
        name : str
            The rows are called "name 1", "name 2" and so on: first the rises, then the falls.
        **others : any
            Further arguments of `rows`. Without a `loss` the limits are hard.

        Returns
        -------
        list of Constraint
            For ``Problem(constraints=...)``, alone or among other constraints.

        Raises
        ------
        InputError
            If a limit is not positive.
        """
        limits = np.atleast_1d(as_array(most, "most", 0, 1, infinite=True))
        if (limits <= 0).any():
            raise InputError(f"a rate limit must be positive, not {text.vector(limits)}")
        axes, others = np.eye(len(limits)), {"counted": bool(_SOFT & others.keys())} | others
        moves = np.vstack([axes, 0.0 - axes])
        return Constraint.rows(None, np.tile(limits, 2), on_move=moves, name=name, **others)

    @property
    def hard(self) -> bool:
        """Whether it is never counted."""
        return not any(self.values[-1].entries)


def _by_row(value: Any, name: str, rows: int) -> Any:
    """The `max_loss` or `counted` of each of so many rows."""
    if value is None or np.isscalar(value):
        return [value] * rows
    given = as_array(value, name, 0, 1, 2, infinite=True)
    if given.shape == (rows,) and rows > 1:
        raise InputError(
            f"{name} has as many entries as there are rows, so it may be by row or by phase. Give "
            "a column, [[a], [b]], for one per row; or a row, [[a, b]], for one per phase"
        )
    table = np.atleast_2d(given)
    if len(table) not in (1, rows):
        raise InputError(f"{name} has {len(table)} rows, not {rows}")
    return [each.squeeze().tolist() for each in np.broadcast_to(table, (rows, table.shape[1]))]


def _as_flag(value: Any, name: str) -> Array:
    if not isinstance(value, int | float | np.number | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be true or false, not {value!r:.50}")
    return np.array(value, dtype=float)


def _within(value: Any, name: str, top: float) -> float:
    number = float(as_array(value, name, 0))
    if not 0 <= number <= top:
        span = f"between 0 and {top:g}" if top < np.inf else "at least 0"
        raise InputError(f"{name} must be {span}, not {number:g}")
    return number
