"""A control problem, checked and spelled out phase by phase."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from invariant import Polytope
from invariant.base.arrays import Array, Mask, as_array, as_count, expect
from invariant.base.errors import InputError
from spmpc.base import text
from spmpc.base.aliases import old_keywords
from spmpc.base.clock import has_clock
from spmpc.base.copies import never_copied
from spmpc.base.errors import ShapeWarning
from spmpc.base.limits import limited
from spmpc.base.periodic import match, periodic_object
from spmpc.base.schedule import Calendar, Duration
from spmpc.model.carried import Carried
from spmpc.model.constraint import Constraint
from spmpc.model.costs import Cost
from spmpc.model.labels import Labels
from spmpc.model.laws import Law
from spmpc.model.phase import Phase
from spmpc.model.quadratic import Roots
from spmpc.model.spelling import Statement, spell_out
from spmpc.model.system import System
from spmpc.model.tightening import CELLS, ExpectedLoss, expected_loss

Method = Literal["auto", "explicit", "implicit"]
Recourse = Literal["tube", "affine"]
Spending = Literal["thesis", "priced"]
ForecasterName = Literal["persistence", "yesterday", "own"]
T = TypeVar("T")

MOST_AUTO_LAYERS = 32


@never_copied
@old_keywords(policy="recourse", persistence="autoregression")
@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A periodic system with its disturbance, constraints and cost. It never changes.

    `input`, `domain`, `disturbance`, `forecast` and `price` are each one value for all phases, or
    a list with one per phase. `replace` gives a changed copy.

    Parameters
    ----------
    system : System
        The dynamics. A discrete python-control or SciPy state-space object will do too.
    input : Polytope
        The inputs that can be applied; bounded.
    domain : Polytope
        The physical range of the state, in which the controller keeps it. Its ends may be inf.
        Explicit sets then need the invariant sequence itself to be bounded; the implicit form does
        not.
    disturbance : Law, optional
        None by default. Independent from step to step, unless it is `Bounded`. With a `forecast` it
        describes the surprise: what the forecast leaves of the disturbance.
    forecast : Polytope, optional
        The envelope of a forecast d that is known before each input is chosen; bounded. The
        disturbance is then ``w = d + e``, with e the surprise.
    forecaster : str, optional
        The forecast that the surprise was measured against, which `replay` then uses:
        "persistence", "yesterday", or "own" for one that you must give it. Set by a fit.
    clock : str, optional
        The time zone in which phase 0 is midnight. `replay` refuses a series in another. Set by
        a fit.
    columns : sequence of str, optional
        The names of the disturbances in a measured series. `replay` puts columns of these names
        in this order. Set by a fit.
    constraints : sequence of Constraint
        Bounds on states and inputs, each hard or bounded on average. The lists of `Constraint.rows`
        may stand among them.
    price : (inputs,) array, optional
        A step costs ``price @ u``. Zero by default.
    costs : sequence of terms from `spmpc.costs`
        Added to that.
    period : int, optional
        By default the length of the lists given. Giving it confirms that they are by phase.
    layers : int or "auto"
        n_s, the number of nested layers. "auto" adds layers while they still grow, up to 32.
    horizon : int
        How many steps the controller plans.
    method : {"auto", "explicit", "implicit"}
        Explicit sets are the largest, and suit a few states. The implicit form plans into a
        terminal set instead. "auto" chooses by the numbers of states and inputs.
    recourse : {"tube", "affine"}
        How the implicit form's plans answer a disturbance: by a fixed gain, or by affine
        disturbance feedback.
    spending : {"thesis", "priced"}
        How the allowance is spent. The thesis's rule spends it as soon as there is any. "priced"
        charges each plan for its expected losses, at a price that the account sets, and so spends
        it where it saves most. The guarantee is the same.
    x0 : (states,) array, optional
        The first state of `simulate` and `replay`.
    last_input : (inputs,) array, optional
        The input before the first step. A rate limit needs it, and `Moves` then charges the first
        move.
    start : int
        The phase of that state.
    steps : int
        The default length of a simulated run.
    runs : int
        The default number of simulated runs.
    seed : int
        The default seed of their disturbances.
    labels : Labels
        Names and units, for messages and plots.
    autoregression : (disturbances,) array, optional
        Set by `with_error_states`, so that measured disturbances can be replayed.
    readings : sequence of str
        Set by `load_problem`: a line on how each table that the file names was read.

    Attributes
    ----------
    phases : tuple of Phase
        All of the above, spelt out for each phase.
    carried : Carried
        The states that follow the user's in `phases` and in the sets, if inputs are constrained:
        the last inputs, and the left sides of those constraints. Its `len` is their number.
    quadratics : tuple of lists
        Each `Quadratic` term at each phase, as the square roots of its weights.
    ambiguities : tuple of str
        The message of each `ShapeWarning` that applies. Copies keep them, and reports repeat them.

    Raises
    ------
    InputError
        If a shape does not fit at some phase, or a set is empty or not bounded.

    Warns
    -----
    ShapeWarning
        If a matrix `g`, a square matrix or a column in the cost, or a list of polytopes is read as
        one entry per phase, and nothing else states that period. `period` states it, and so does
        any list with no other reading, such as one of the system's matrices or of laws.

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
    >>> problem.replace(layers=3)
    Problem(period=1, states=1, inputs=1, constraints=1, layers=3)
    >>> round(problem.tightening(0, 0.25), 2)
    -0.25
    """

    system: System
    _: KW_ONLY
    input: Polytope | Sequence[Polytope]
    domain: Polytope | Sequence[Polytope]
    disturbance: Law | Sequence[Law] | None = None
    forecast: Polytope | Sequence[Polytope] | None = None
    forecaster: ForecasterName | None = None
    clock: str | None = None
    columns: Sequence[str] | None = None
    constraints: Sequence[Constraint] = ()
    price: Any = None
    costs: Sequence[Cost] = ()
    period: int | None = None
    layers: int | Literal["auto"] = 1
    horizon: int = 1
    method: Method = "auto"
    recourse: Recourse = "tube"
    spending: Spending = "thesis"
    x0: ArrayLike | None = None
    last_input: Any = None
    start: int = 0
    steps: int = 100
    runs: int = 100
    seed: int = 0
    labels: Labels = field(default_factory=Labels)
    autoregression: ArrayLike | None = None
    readings: Sequence[str] = ()
    phases: tuple[Phase, ...] = field(init=False)
    carried: Carried = field(init=False, default=Carried(np.zeros(0, dtype=bool)))
    quadratics: tuple[list[Roots], ...] = field(init=False, default=())
    ambiguities: tuple[str, ...] = field(init=False, default=())
    _period_stated: bool = field(init=False, default=True)
    _doubtful: tuple[str, ...] = field(init=False, default=())  # were the period not stated
    _curves: dict[tuple[int, ...], ExpectedLoss] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        own = vars(self)
        if not isinstance(self.system, System):
            own["system"] = System.from_state_space(self.system)
        own["constraints"] = periodic_object(
            flat(self.constraints), "constraints", Constraint
        ).entries
        if isinstance(self.layers, str) and self.layers != "auto":
            raise InputError(f'layers must be an integer or "auto", not {self.layers!r}')
        for name in ("horizon", "steps", "runs") + ("layers",) * (not isinstance(self.layers, str)):
            own[name] = limited(own[name], name)
        expect(self.labels, Labels, "labels")
        own["seed"] = as_count(self.seed, "seed", least=0)
        own["costs"] = tuple(self.costs) if isinstance(self.costs, Sequence) else (self.costs,)
        if not all(isinstance(term, Cost) for term in self.costs):
            raise InputError("costs must be terms from spmpc.costs")
        options = {"method": get_args(Method), "recourse": get_args(Recourse)}
        options["spending"] = get_args(Spending)
        if self.forecaster is not None:
            options["forecaster"] = get_args(ForecasterName)
        for name, choices in options.items():
            if own[name] not in choices:
                hint = text.suggestion(str(own[name]), choices)
                raise InputError(f"unknown {name} {own[name]!r}{hint}")
        names = list(map(self.constraint_name, range(len(self.constraints))))
        statement = Statement._make((own | {"names": names})[key] for key in Statement._fields)
        own["phases"], own["carried"], own["quadratics"], listed = spell_out(statement)
        own["_period_stated"] = self.period is not None or listed.states_period
        own["_doubtful"] = listed.ambiguities(self.system.step)
        own["period"], own["start"] = len(self.phases), self.as_phase(self.start, "start")
        if self.x0 is not None:
            own["x0"] = self.as_state(self.x0, self.start, "x0")
        if self.last_input is not None:
            before = (self.start - 1) % len(self.phases)
            own["last_input"] = self.as_input(self.last_input, before, "last_input")
        self.max_slack  # noqa: B018  (a duration that does not fit is refused here)
        own["ambiguities"] = () if self._period_stated else self._doubtful
        _warn_of(self.ambiguities, stacklevel=5)

    def __repr__(self) -> str:
        first = self.phases[0]
        return (
            f"Problem(period={self.period}, states={first.measured}, inputs={first.input.dim}, "
            f"constraints={len(self.constraints)}, layers={self.layers})"
        )

    def replace(self, **changes: Any) -> Problem:
        """A copy with some arguments changed. It keeps the period, unless that is one of them.

        Parameters
        ----------
        **changes : any
            Arguments of `Problem`.

        Returns
        -------
        Problem
            The copy, checked afresh.

        Warns
        -----
        ShapeWarning
            As `Problem` does, but only of what this problem has not warned of.
        """
        return self._copy(changes)

    def replace_constraints(self, **changes: Any) -> Problem:
        """A copy with some arguments of every constraint changed.

        Parameters
        ----------
        **changes : any
            Arguments of `Constraint`.

        Returns
        -------
        Problem
            The copy, checked afresh.
        """
        return self._copy({"constraints": [replace(each, **changes) for each in self.constraints]})

    def _copy(self, changes: dict[str, Any]) -> Problem:
        if "period" in changes:
            return replace(self, **changes)
        if self._period_stated:
            return restated(self, **changes)
        # The copy is handed this problem's period, which does not make that a stated one.
        copy = replace(self, **changes)
        vars(copy).update(_period_stated=False, ambiguities=copy._doubtful)
        _warn_of([each for each in copy.ambiguities if each not in self.ambiguities], stacklevel=4)
        return copy

    def terms(self, kind: type[T]) -> list[T]:
        """The terms of `costs` that are of one kind.

        Parameters
        ----------
        kind : type
            A class of `spmpc.costs`.

        Returns
        -------
        list
            Those terms, in their order.
        """
        return [term for term in self.costs if isinstance(term, kind)]

    def following(self, phase: int) -> int:
        """The phase that comes after another.

        Parameters
        ----------
        phase : int
            The phase, from 0.

        Returns
        -------
        int
            The next phase, which is 0 at the end of the period.
        """
        return (phase + 1) % len(self.phases)

    @functools.cached_property
    def allowed(self) -> Array:
        """xi of each constraint; 0 for a hard one."""
        return np.array([0.0 if each.hard else each.allowed for each in self.constraints], float)

    @functools.cached_property
    def forgetting(self) -> Array:
        """gamma of each constraint."""
        return np.array([each.forgetting for each in self.constraints], float)

    @functools.cached_property
    def max_slack(self) -> Array:
        """The cap on each constraint's slack, in its loss's unit; inf where there is none."""
        caps = np.full(len(self.constraints), np.inf)
        for row, each in enumerate(self.constraints):
            if isinstance(each.max_slack, Duration):
                name = f"{self.constraint_name(row)}: max_slack"
                steps = Calendar(len(self.phases), self.system.step).steps(each.max_slack, name)
                share = np.mean([phase.counted[row] for phase in self.phases])
                caps[row] = self.allowed[row] * share * steps
            elif each.max_slack is not None:
                caps[row] = each.max_slack
        return caps

    @property
    def most_layers(self) -> int:
        """`layers` as a number. With "auto", explicit sets may have fewer."""
        return MOST_AUTO_LAYERS if isinstance(self.layers, str) else self.layers

    @functools.cached_property
    def account_of(self) -> list[int]:
        """For each constraint, its key in `accounts`: itself, or the first row of its group."""
        firsts = {row: rows[0] for rows in self.phases[0].groups for row in rows}
        return [firsts.get(row, row) for row in range(len(self.constraints))]

    @functools.cached_property
    def counted_phases(self) -> list[int]:
        """The phases at which any constraint is counted."""
        return [index for index, phase in enumerate(self.phases) if phase.counted.any()]

    @functools.cached_property
    def accounts(self) -> dict[int, str]:
        """The name of each average, by its constraint; for a group, by the first of its rows."""
        rows = {
            row: self.constraint_name(row) for row, c in enumerate(self.constraints) if not c.hard
        }
        for first, *others in self.phases[0].groups:
            constraint = self.constraints[first]
            numbered = f"constraints {text.spans(row + 1 for row in (first, *others))}"
            rows[first] = str(constraint.group) if constraint.name else numbered
            rows = {row: name for row, name in rows.items() if row not in others}
        return rows

    @functools.cached_property
    def all_labels(self) -> Labels:
        """`labels`, with a name for each carried state too."""
        states = self.phases[0].measured
        return self.carried.labels(self.labels, states) if self.carried else self.labels

    @property
    def first_state(self) -> Array:
        """`x0`, followed by the carried states before the first step."""
        return np.append(
            np.asarray(self.x0), self.carried.start(self.phases[self.start], self.last_input)
        )

    @functools.cached_property
    def repays(self) -> Mask:
        """Whether each constraint repays its debt."""
        return np.array([each.repay for each in self.constraints], bool)

    @functools.cached_property
    def guarantee(self) -> Literal["sure", "expected"]:
        """What is bounded: the average loss in every run, or its expectation one step ahead.

        It is "sure" if the disturbance is `Bounded` on every step into a counted phase.
        """
        before = [self.phases[index - 1] for index in self.counted_phases] or self.phases
        return "sure" if all(phase.disturbance.worst_case for phase in before) else "expected"

    def expected_loss(
        self, phase: int, constraint: int, cells: int = CELLS, cautious: bool = True
    ) -> ExpectedLoss:
        """The expected loss on the step out of `phase`, given ``g @ (Ax + Bu) - h``.

        Parameters
        ----------
        phase : int
            The phase that the step leaves.
        constraint : int
            The constraint, from 0.
        cells : int
            The disturbance is rounded up by at most its width over this.
        cautious : bool
            Whether to allow for a fitted law's margin.

        Returns
        -------
        callable
            From an array of such excesses to upper bounds on their expected losses.
        """
        key = phase, constraint, cells, cautious
        if key not in self._curves:
            now, after = self.phases[phase], self.phases[self.following(phase)]
            loss, direction = after.losses[constraint], after.g[constraint] @ now.D
            self._curves[key] = expected_loss(loss, now.disturbance, direction, cells, cautious)
        return self._curves[key]

    def tightening(self, phase: int, level: ArrayLike, constraint: int = 0) -> Any:
        """q: the largest ``g @ (Ax + Bu) - h`` whose expected loss is at most `level`.

        It is for the step out of `phase`, with the g and h of the next. It errs low, by at most
        0.1 % of the width of the support of ``g @ Dw``. For a `Bounded` disturbance it is the
        worst loss that is at most `level`. A forecast d adds ``Dd`` to ``Ax + Bu``. A row of a
        group gets its share of `level`.

        For normal noise that is not cut, it errs low by at most 2 % of a standard deviation
        (0.6 % for the named losses). The tail beyond 37 of them, of probability 6e-300, is left
        out, so a level of 0 gives a finite q.

        Parameters
        ----------
        phase : int
            The phase that the step leaves.
        level : float or (levels,) array
            The expected loss to keep within, in the loss's units.
        constraint : int
            The constraint, from 0.

        Returns
        -------
        float or (levels,) array
            q, in the units of h. It is inf where no loss can pass the level.

        Raises
        ------
        InputError
            If a level is negative, or the phase or the constraint does not exist.
        """
        levels = as_array(level, "level", 0, 1)
        if (levels < 0).any() or not 0 <= constraint < len(self.constraints):
            raise InputError("the level must not be negative, and the constraint must exist")
        share = self.phases[self.following(self.as_phase(phase))].share(constraint)
        q = self.expected_loss(phase, constraint).tightening(share * np.atleast_1d(levels))
        return q if levels.ndim else float(q[0])

    def as_phase(self, value: Any, name: str = "phase") -> int:
        """Check a user's phase.

        Parameters
        ----------
        value : int
            The phase, from 0.
        name : str
            What an error calls it.

        Returns
        -------
        int
            The phase.

        Raises
        ------
        InputError
            Unless it is a whole number below the period.
        """
        phase = as_count(value, name, least=0)
        if phase >= len(self.phases):
            raise InputError(f"{name} must be below the period, {len(self.phases)}, not {phase}")
        return phase

    def as_state(self, value: ArrayLike, phase: int, name: str = "x") -> Array:
        """Check a user's state.

        Parameters
        ----------
        value : (states,) array
            The state.
        phase : int
            The phase at which it is met.
        name : str
            What an error calls it.

        Returns
        -------
        (states,) array
            A read-only copy, as floats.

        Raises
        ------
        InputError
            If it has the wrong shape or holds NaN.
        """
        x = np.atleast_1d(as_array(value, name, 0, 1))
        if len(x) != self.phases[phase].measured:
            A = self.system.at(phase)[0]
            match(name, x.shape, 0, A.shape[1], phase, f"system.A has shape {A.shape}")
        return x

    def as_input(self, value: ArrayLike, phase: int, name: str = "u") -> Array:
        """Check a user's input, or anything else that has an entry per input.

        Parameters
        ----------
        value : (inputs,) array
            The input.
        phase : int
            The phase at which it is applied.
        name : str
            What an error calls it.

        Returns
        -------
        (inputs,) array
            A read-only copy, as floats.

        Raises
        ------
        InputError
            If it has the wrong shape or holds NaN.
        """
        u, B = np.atleast_1d(as_array(value, name, 0, 1)), self.system.at(phase)[1]
        match(name, u.shape, 0, B.shape[1], phase, f"system.B has shape {B.shape}")
        return u

    def constraint_name(self, index: int) -> str:
        """What messages and reports call a constraint.

        Parameters
        ----------
        index : int
            The constraint, from 0.

        Returns
        -------
        str
            Its own name, or else its number from 1, as in "constraint 1".
        """
        return self.constraints[index].name or f"constraint {index + 1}"

    def phase_name(self, phase: int) -> str:
        """The phase in words, with its clock time if it has one.

        Parameters
        ----------
        phase : int
            The phase, from 0.

        Returns
        -------
        str
            Such as "phase 32 (08:00)".
        """
        step = self.system.step
        if not has_clock(step, len(self.phases)):
            return f"phase {phase}"
        return f"phase {phase} ({text.clock(phase * (step or 0.0))})"


def restated(problem: Problem, **changes: Any) -> Problem:
    """A copy that spells values out by phase. That neither settles ambiguities nor adds any."""
    copy = replace(problem, **changes)
    vars(copy)["ambiguities"] = problem.ambiguities
    return copy


def flat(constraints: Any) -> Any:
    """The constraints, with the lists that `Constraint.rows` gives opened."""
    if not isinstance(constraints, list | tuple):
        return constraints
    return [one for each in constraints for one in (each if isinstance(each, list) else [each])]


def _warn_of(ambiguities: Sequence[str], stacklevel: int) -> None:
    for message in ambiguities:
        warnings.warn(message, ShapeWarning, stacklevel=stacklevel)
