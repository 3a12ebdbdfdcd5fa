"""What every asset can do."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from invariant.base.arrays import Array
from invariant.base.errors import InputError
from spmpc.energy.base.parameters import Range, check_fields, ranges
from spmpc.energy.lp import Affine, Soft, SparseProgram

StepRecord = dict[str, Any]
"""What an asset did in one step, and its state after it, by quantity; and perhaps its `MEMORY`."""

MEMORY = "memory"
"""The one key of a record that is no quantity: what a rule or a controller carries on with."""

Boundary = Literal["initial", "cyclic", "free"]


def quantities_of(record: StepRecord) -> list[str]:
    """The keys that go into tables, and that a measurement can set."""
    return [key for key in record if key != MEMORY]


class Storage(NamedTuple):
    """A battery's flows in a plan: into and out of its cells, and out at its terminals."""

    gained_kwh: Affine
    lost_kwh: Affine
    discharge_kw: Affine


@dataclass(frozen=True, slots=True)
class AssetModel:
    """An asset's part in a plan, as functions of the program's variables.

    Attributes
    ----------
    quantities : dict
        The columns of the plan's table, "power_kw" among them.
    starts : dict
        The states before the first step, where the plan may choose them.
    storage : Storage, optional
    curtailed_kw : Affine, optional
        Output that is thrown away.
    shortfall_kw : Affine, optional
        How far soft limits are missed. The site prices it above all else.
    losses_kw : Affine, optional
        Expected losses, as the power for one step that they are worth.
    """

    quantities: dict[str, Affine]
    starts: dict[str, Affine] = field(default_factory=dict)
    storage: Storage | None = None
    curtailed_kw: Affine | None = None
    shortfall_kw: Affine | None = None
    losses_kw: Affine | None = None

    @property
    def power_kw(self) -> Affine:
        return self.quantities["power_kw"]


@dataclass(slots=True)
class Window:
    """One asset's view of a stretch of time: ``window[name]`` has a value for each step.

    `forecasts` stand in for some of the `arrays`, and `sizes` has the variable for each `Size`.
    If `prorated`, a peak is charged only for the share of its period that the window covers.
    If it `yields`, a plan may miss the limits that the plant can pass. Only `first_share` of the
    first step is still to come.
    """

    arrays: Mapping[str, Array]
    first: int
    steps: int
    hours: float
    boundary: Boundary = "initial"
    prorated: bool = False
    forecasts: dict[str, Array] = field(default_factory=dict)
    sizes: dict[str, Affine] = field(default_factory=dict)
    yields: bool = False
    first_share: float = 1.0

    @property
    def lengths(self) -> Array:
        """The hours that each step still lasts."""
        lengths = np.full(self.steps, self.hours)
        lengths[0] *= self.first_share
        return lengths

    def __getitem__(self, name: str) -> Array:
        if name in self.forecasts:
            return self.forecasts[name]
        return self.arrays[name][..., self.first : self.first + self.steps]

    def now(self, name: str) -> float:
        """The true value in the first step."""
        return float(self.arrays[name][self.first])


@dataclass(frozen=True, eq=False, repr=False)
class Asset(ABC):
    """A part of a site. Power is positive when it is drawn from the site.

    Assets are immutable. Of their methods, a user needs only `replace`; the library calls the rest.

    Attributes
    ----------
    commands : tuple of str
        The quantities of a plan that the plant is told to follow.
    """

    name: str = field(default="", kw_only=True)

    commands: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or "." in self.name:
            raise InputError(f"an asset's name must be text with no dot, not {self.name!r:.40}")
        object.__setattr__(self, "name", self.name or type(self).__name__.lower())
        check_fields(self, self.name)

    def __repr__(self) -> str:
        shown = (
            f"{each.name}={'series' if isinstance(value, pd.Series) else f'{value:g}'}"
            for each in dataclasses.fields(self)
            if isinstance(value := getattr(self, each.name), float | pd.Series)
            and (isinstance(value, pd.Series) or value != each.default)
        )
        return f"{type(self).__name__}({', '.join([repr(self.name), *shown])})"

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed.

        Parameters
        ----------
        **changes : Any
            New values, by the names of the constructor's arguments.

        Returns
        -------
        Asset
            One of the same class.

        Raises
        ------
        InputError
            If the constructor would refuse the new values.
        """
        return dataclasses.replace(self, **changes)

    def profiles(self) -> dict[str, Any]:
        """The parameters that may vary in time. The library calls it.

        Returns
        -------
        dict of str to float or Series
            Their values, by name.
        """
        kind: type = type(self)
        return {name: getattr(self, name) for name, each in ranges(kind).items() if each.varies}

    def forecastable(self) -> list[str]:
        """The profiles for which a forecast can stand in. The library calls it.

        Returns
        -------
        list of str
            Keys of `profiles`. Comfort bands are never among them.
        """
        return list(self.profiles())

    def allowed(self, profile: str) -> Range:
        """The values that a parameter, or a forecast of it, may take. The library calls it.

        Parameters
        ----------
        profile : str
            The parameter's name.

        Returns
        -------
        Range
            Its bounds, and whether it is known ahead.
        """
        kind: type = type(self)
        return ranges(kind)[profile]

    def arrays(self, stamps: pd.DatetimeIndex) -> dict[str, Array]:
        """What its windows hold. A site or a portfolio calls it once.

        Parameters
        ----------
        stamps : DatetimeIndex
            All the steps.

        Returns
        -------
        dict of str to (..., steps) array
            Its profiles, and what it derives from them and from the calendar.

        Raises
        ------
        InputError
            If a band is empty at some step, or the stamps do not suit its model.
        """
        return {name: np.full(len(stamps), each) for name, each in self.profiles().items()}

    def start(self, window: Window) -> StepRecord:
        """Its state when nothing has happened yet. The library calls it.

        Parameters
        ----------
        window : Window
            Its series over the steps concerned.

        Returns
        -------
        dict
            The initial value of each state, by quantity, such as "stored_kwh".

        Raises
        ------
        InputError
            If a stochastic zone has no `x0`, or its controller is at another phase.
        """
        return {}

    def outside(self, state: StepRecord, window: Window) -> dict[str, float]:
        """How far a state is beyond the band that holds now. The planners call it.

        Parameters
        ----------
        state : dict
            Its state before the window's first step.
        window : Window
            Its series over the steps concerned.

        Returns
        -------
        dict of str to float
            By quantity of its `limits`, in that one's unit; at most 0 within the band.
        """
        return {}

    def checked_state(self, quantity: str, value: Any) -> float:
        """Check a measurement of a part of its state. The library calls it.

        Parameters
        ----------
        quantity : str
            Which part, such as "stored_kwh".
        value : float
            In that quantity's unit.

        Returns
        -------
        float
            The value.

        Raises
        ------
        InputError
            If it is not finite, or is more or less than a battery can hold.
        """
        return float(Range().checked(value, f"{self.name}.{quantity}"))

    @abstractmethod
    def model(self, program: SparseProgram, window: Window, state: StepRecord) -> AssetModel:
        """Add its variables, limits and costs to a plan. The planners call it.

        Parameters
        ----------
        program : SparseProgram
            The plan, which is changed.
        window : Window
            Its series over the steps concerned.
        state : dict
            Its state before the first step, by quantity.

        Returns
        -------
        AssetModel
            Its quantities as functions of the plan's variables, "power_kw" among them.

        Raises
        ------
        InputError
            If the first step has begun, and its model holds only for whole steps.
        """

    @abstractmethod
    def act(self, state: StepRecord, command: StepRecord | None, window: Window) -> StepRecord:
        """Simulate the window's first step, with the true series. The plant calls it.

        Parameters
        ----------
        state : dict
            What `start` or the last call gave.
        command : dict or None
            A value for each of its `commands`, which it follows as far as physics lets it. With
            None it follows its own rule.
        window : Window
            Its series over the steps concerned.

        Returns
        -------
        dict
            By quantity, the mean powers in kW over the step, and the state at its end.
        """

    def bill(self, rows: pd.DataFrame, window: Window) -> dict[str, float]:
        """Its costs over a run. `Run` calls it.

        Parameters
        ----------
        rows : DataFrame
            What it did, with a row for each step and a column for each of its quantities.
        window : Window
            Its series over the steps concerned.

        Returns
        -------
        dict of str to float
            The cost of each kind, in the prices' currency. Most assets have none.
        """
        return {}

    def limits(self, window: Window) -> dict[str, tuple[Array, Array]]:
        """The bounds that the plant can break. `Run` calls it to find violations.

        Parameters
        ----------
        window : Window
            Its series over the steps concerned.

        Returns
        -------
        dict of str to (array, array)
            By quantity, the least and the most at each step, in its own unit.
        """
        return {}

    def sized(self, name: str, window: Window) -> Any:
        """A parameter that may be a `Size`, as a plan sees it. The library calls it.

        Parameters
        ----------
        name : str
            The parameter's name.
        window : Window
            In sizing, it holds the variable for each `Size`.

        Returns
        -------
        float or Affine
            The number, or the variable that stands for it.
        """
        return window.sizes.get(name, getattr(self, name))


def beyond(value: Any, low: Any, high: Any) -> Any:
    """How far a value is outside its bounds; negative within them."""
    return np.maximum(low - value, value - high)


def add_yielding_state(
    program: SparseProgram,
    names: list[str],
    window: Window,
    start: Any,
    band: tuple[Any, Any],
    possible: tuple[Any, Any],
    **about: Any,
) -> Affine:
    """As `add_state`, but it may leave its `band` as a `Wish`, as far as is `possible`."""
    if window.boundary == "free":  # the start stays within the first band
        shape = len(names), window.steps
        first = (np.broadcast_to(bound, shape)[:, :1] for bound in band)
        start = add_state(program, names, dataclasses.replace(window, steps=1), start, *first)[:, 0]
        window = dataclasses.replace(window, boundary="initial")
    state = add_state(program, names, window, start, *possible)
    program.wish(names, state[..., 1:], *band, **about)
    return state


def add_state(
    program: SparseProgram,
    names: list[str],
    window: Window,
    start: Any,
    lower: Any,
    upper: Any,
    *,
    soft: bool = False,
) -> Affine:
    """A vector at both ends of every step, which begins as the window's boundary says.

    Array bounds are for the end of each step, and the first also holds for a start that is free,
    unless they have one more entry for it.
    """
    shape = (len(names), window.steps + 1)
    known = window.boundary == "initial" and not isinstance(start, Affine)

    def with_start(bound: Any) -> Any:
        if isinstance(bound, Affine):
            return bound
        full = np.empty(shape)
        has_start = np.shape(bound)[-1:] == shape[-1:]
        full[:, int(not has_start) :] = bound
        full[:, 0] = start if known else full[:, int(not has_start)]
        # With no bound on a free start, a zone would begin with as much heat as it likes.
        if window.boundary == "free" and np.isinf(full[:, 0]).any():
            nearest = np.clip(
                start, *(np.broadcast_to(b, full[:, 1:].shape)[:, 0] for b in (lower, upper))
            )
            full[:, 0] = np.where(np.isinf(full[:, 0]), nearest, full[:, 0])
        return full

    state = program.variable(
        names,
        shape,
        with_start(lower),
        with_start(upper),
        soft=Soft.AFTER_START if soft else Soft.NONE,
    )
    if window.boundary == "cyclic":
        program.equate(state[..., 0] - state[..., -1])
    elif window.boundary == "initial" and not known:
        program.equate(state[..., 0] - start)
    return state
