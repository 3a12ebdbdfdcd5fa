"""A controller for a plant that is not its model, and of which only outputs are measured."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from invariant import Polytope
from invariant.base.arrays import Array, as_array, expect
from invariant.base.errors import InputError
from spmpc.base.aliases import was_method
from spmpc.base.clock import DAY, clock_seconds
from spmpc.base.files import PathLike, prefixed
from spmpc.base.limits import limited
from spmpc.base.schedule import Calendar, Duration
from spmpc.control.counter import ACCOUNT, Counter
from spmpc.control.output.bands import Bands
from spmpc.control.output.control_law import BandMPC, OutputState
from spmpc.control.output.planner import Doubt, PlannedInput
from spmpc.control.output.report import OutputReport
from spmpc.control.output.statement import output_problem
from spmpc.control.output.storage import read_output_state, write_output_state
from spmpc.control.plan import PlannedTrajectory, planned
from spmpc.control.spending.price import memory_sizes
from spmpc.model.constraint import Constraint
from spmpc.model.costs import Cost, Peak
from spmpc.model.output_model import KnownForecaster, OutputModel
from spmpc.model.problem import Spending
from spmpc.model.stage_cost import first_memory
from spmpc.sets.fingerprint import digest, fingerprint, fingerprint_parts, slack_caps

_BY_CONSTRAINT = "loss", "average", "debt", "credit", "excess", "outside", "ran_out"
_REMEMBERED = "input", "peak", "price", "level"


class OutputController(BandMPC):
    """Keeps the average violation of bounds on measured outputs, by a model from a log.

    Call ``u = controller.step(y, forecast=d)`` once per step. It estimates the state, and plans
    with each step's bounds tightened by the model's error at that lead time. The account is that
    of `Controller`, and always repays a debt. There is no invariant set, and so no guarantee for
    any single step; `report` says what is promised. Where no input keeps the bounds, it goes on
    with the one that misses them least.

    A list by phase may last a day, the model's period, or a multiple of that period.

    Parameters
    ----------
    model : OutputModel
        From `spmpc.data.identify` or `load_model`.
    input : Polytope, or one per phase
        The inputs that can be applied.
    constraints : sequence of Constraint
        Their `g` acts on the outputs. Some may be on inputs alone, such as rate limits.
    price : (inputs,) array, or one per phase, optional
        A step costs ``price @ u``.
    costs : sequence of terms from `spmpc.costs`
        Added to that. `Tracking` and `Quadratic` act on the outputs, and `Custom` is not taken.
    horizon : int or duration
        How far it plans.
    start : int or str
        The phase of the first reading, or its time, such as "tue 08:00".
    coverage : float
        The share of the log's errors that each bound's band covers, from 0.5 to 1; 0 is no
        band. Less saves energy, but lets the running average swing and hard bounds be passed.
    forecaster : {"perfect", "persistence", "yesterday"} or Forecaster
        How you will forecast the known disturbances, so that the bands allow for its errors; see
        `OutputModel.prediction_errors`. The default allows for no such errors: that leaves the
        next step's band as it is, but may preheat too late.
    layers : int
        Over how many counted steps ahead the slack is spent.
    last_input : (inputs,) array, optional
        The input before the first step, which a rate limit needs.
    spending : {"thesis", "priced"}
        "priced" charges each plan for its expected losses, as in `Problem`, in place of sharing the
        slack over `layers` steps. It pays where prices vary.

    Attributes
    ----------
    problem : Problem
        The arguments, on the states of the model's `to_system`.

    Raises
    ------
    InputError
        If an argument does not fit the model, or there is neither a price nor a cost.

    Examples
    --------
    >>> import numpy as np, pandas as pd, scipy.signal
    >>> import spmpc, spmpc.data
    >>> heat = np.random.default_rng(0).uniform(0, 4, 300)
    >>> room = 15 + scipy.signal.lfilter([0, 0.5], [1, -0.8], heat)
    >>> stamps = pd.date_range("2024-01-01", periods=300, freq="h")
    >>> log = pd.DataFrame({"room": room, "heat": heat}, stamps)
    >>> controller = spmpc.OutputController(
    ...     spmpc.data.identify(log, outputs=["room"], inputs=["heat"]),
    ...     input=spmpc.Polytope.box(0, 4),
    ...     constraints=[spmpc.Constraint([-1], -20, "hinge", allowed=0.1, max_loss=1)],
    ...     price=[1],
    ... )
    >>> controller.step([20.0]).round(2)  # one step's allowance pays for 19.9
    array([1.8])
    """

    _state: OutputState

    def __init__(
        self,
        model: OutputModel,
        *,
        input: Polytope | Sequence[Polytope],
        constraints: Sequence[Constraint] = (),
        price: Any = None,
        costs: Sequence[Cost] = (),
        horizon: int | Duration = 40,
        start: int | str = 0,
        coverage: float = 0.99,
        forecaster: KnownForecaster = "perfect",
        layers: int = 8,
        last_input: ArrayLike | None = None,
        spending: Spending = "thesis",
    ) -> None:
        expect(model, OutputModel, "model")
        self.coverage = float(as_array(coverage, "coverage", 0))
        if self.coverage and not 0.5 <= self.coverage <= 1:
            raise InputError(f"coverage must be from 0.5 to 1, or else 0, not {self.coverage:g}")
        steps = limited(Calendar(model.period, model.step).steps(horizon, "horizon"), "horizon")
        about = {"horizon": steps, "layers": layers, "last_input": last_input, "spending": spending}
        problem = output_problem(model, input, constraints, price, costs, **about)
        # After missing readings, each step of a plan is that much further from the last one.
        bands = Bands(model.prediction_errors(2 * steps, forecaster), self.coverage)
        super().__init__(model, problem, bands)
        self._start = self._as_phase(start, "start")
        self.reset()

    def __repr__(self) -> str:
        return f"OutputController({self.counter})"

    @property
    def counter(self) -> Counter:
        """The account of the readings so far."""
        return self._state.counter

    @counter.setter
    def counter(self, counter: Counter) -> None:
        self._state = self._state._replace(counter=counter)

    @property
    def loss_price(self) -> Array:
        """What the last plan paid for a unit of each constraint's loss; 0 if it was not priced."""
        return 0 * self.problem.allowed if self._chosen is None else self._chosen.loss_price

    @property
    def plan(self) -> PlannedTrajectory | None:
        """The inputs and outputs that the last `step` predicted; None before the first."""
        if (last := self._chosen) is None:
            return None
        phase, outputs = int(self._record["phase"][-1][0]), len(self.model.outputs)
        return planned(self.problem, phase, last.x, last.u, last.forecast, last.later, outputs)

    @property
    def phase(self) -> int:
        """The phase of the reading that the next `step` expects."""
        return self.counter.phase

    def reset(self, start: int | str | None = None) -> None:
        """Forget the past, and expect the next reading at `start`.

        Parameters
        ----------
        start : int or str, optional
            A phase or a time; by default the one that the controller was made with.
        """
        phase = self._start if start is None else self._as_phase(start, "start")
        (self._state,) = self.init(phase, None, range(1))
        self._chosen: PlannedInput | None = None
        self._record: dict[str, list[Any]] = {key: [] for key in self._widths()}

    def step(
        self,
        y: ArrayLike | None,
        *,
        forecast: ArrayLike | None = None,
        prices: ArrayLike | None = None,
        last_input: ArrayLike | None = None,
        phase: int | str | None = None,
    ) -> Array:
        """Count the reading `y`, and return the input to apply.

        A pandas object that is labelled with the model's names is taken by name.

        Parameters
        ----------
        y : (outputs,) array or None
            The outputs now. NaN, or None for all, is a missing reading: the model's prediction
            stands in for it, with wider bands, and it is not counted.
        forecast : (steps, known) array, optional
            The known disturbances from this step on, if the model has any. The first row is their
            present value. Past the end, the last row holds.
        prices : (steps, inputs) array, optional
            A forecast from this step on. Past its end, the controller's own prices hold.
        last_input : (inputs,) array, optional
            The input that was really applied since the last call, if it was not the one returned.
        phase : int or str, optional
            The phase or time of this reading, if it is not the next one, as when the clocks change.

        Returns
        -------
        (inputs,) array
            The input from now until the next step.

        Raises
        ------
        InputError
            If an argument has the wrong shape, or any but `y` holds NaN. Nothing is counted.
        """
        phase, state = self.phase if phase is None else self._as_phase(phase, "phase"), self._state
        if last_input is not None:
            applied = self.problem.as_input(last_input, phase - 1, "last_input")
            state = self._corrected(applied, phase)
        self._chosen, self._state, row = self._advance(state, y, phase, forecast, prices)
        if last_input is not None and self._record["u"]:
            self._record["u"][-1] = applied
        for key, values in row.items():
            self._record[key].append(values)
        return self._chosen.u.copy()

    def _corrected(self, applied: Array, phase: int) -> OutputState:
        """The state, had `applied` been the last input."""
        problem, state = self.problem, self._state
        state = state._replace(memory=state.memory | first_memory(problem, applied))
        if not self._record["u"]:
            return state._replace(carried=problem.carried.start(problem.phases[phase], applied))
        B, estimator = (
            problem.phases[phase - 1].B[len(self.model.outputs) :],
            copy.copy(state.estimator),
        )
        moved = np.append(estimator.x, state.carried) + B @ (applied - self._record["u"][-1])
        estimator.x, carried = np.split(moved, [len(estimator.x)])
        return state._replace(estimator=estimator, carried=carried)

    @was_method
    def report(self) -> OutputReport:
        """What has happened since the start. Print it, or draw it with `spmpc.plots.account`."""
        steps = len(self._record["u"])
        rows: dict[str, Any] = {
            key: np.array(self._record[key], dtype=float).reshape(steps, width)
            for key, width in self._widths().items()
        }
        rows |= {key: rows[key] > 0 for key in ("outside", "ran_out")}
        rows |= {
            "phase": rows["phase"][:, 0].astype(int),
            "cost": (rows.pop("price") * rows["u"]).sum(axis=1),
        }
        return OutputReport(self.problem, self.coverage, **rows)

    def save(self, path: PathLike) -> None:
        """Write the estimate, the account and the record, atomically. The model has its own file.

        Parameters
        ----------
        path : path
            The JSON file to write.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        write_output_state(path, self._fingerprint(), self.phase, self._arrays(), self._record)

    def resume(self, path: PathLike) -> None:
        """Go on exactly where a saved controller stopped. Make this one with the same arguments.

        Only the costs, the horizon, the coverage, the layers and the spending may differ.

        Parameters
        ----------
        path : path
            A file that `save` wrote.

        Raises
        ------
        InputError
            If the file is malformed, or is for another model, other constraints or other inputs.
            The controller then stays as it was.
        """
        problem, own = self.problem, self._arrays()
        sizes = {key: value.size for key, value in own.items()}
        sizes |= {"input": len(self.model.inputs), "peak": len(problem.terms(Peak))}
        sizes |= memory_sizes(problem)
        phase, state, record = read_output_state(path, self._fingerprint(), sizes, self._widths())
        with prefixed(path):
            if lacking := sorted(own.keys() - state.keys() - set(_REMEMBERED)):
                raise InputError(f"the key 'state.{lacking[0]}' is missing")
            for each in (phase, *(row[0] for row in record["phase"])):
                problem.as_phase(int(each) if float(each).is_integer() else each)
        loss, weight, slack = (state[key] for key in ACCOUNT)
        estimator = copy.copy(self._state.estimator)
        estimator.x = state["estimate"]
        estimator.covariance = state["covariance"].reshape(own["covariance"].shape)
        self._state = OutputState(
            Counter(problem, phase, loss, weight, slack, first=not record["u"]),
            estimator,
            state["carried"],
            {key: state[key][:, None] for key in _REMEMBERED if key in state},
            Doubt(state["age"].astype(np.intp), state["widening"]),
        )
        self._chosen, self._record = None, record

    @classmethod
    def load(cls, path: PathLike, model: OutputModel, **arguments: Any) -> Self:
        """Make a controller, and `resume` it.

        Parameters
        ----------
        path : path
            A file that `save` wrote.
        model : OutputModel
            The saved controller's model.
        **arguments : any
            Its other arguments.

        Returns
        -------
        OutputController
            With the saved estimate, account and record.
        """
        controller = cls(model, **arguments)
        controller.resume(path)
        return controller

    def _arrays(self) -> dict[str, Array]:
        counter, estimator, carried, memory, doubt = self._state
        own = {"estimate": estimator.x, "covariance": estimator.covariance, "carried": carried}
        own |= {"age": doubt.age.astype(float), "widening": doubt.widening}
        return own | {key: getattr(counter, key) for key in ACCOUNT} | memory

    def _widths(self) -> dict[str, int]:
        inputs = len(self.model.inputs)
        own = {"phase": 1, "y": len(self.model.outputs), "u": inputs, "price": inputs}
        return own | dict.fromkeys(_BY_CONSTRAINT, len(self.problem.constraints))

    def _fingerprint(self) -> str:
        parts = fingerprint_parts(self.problem) | {"layers": ""}
        return digest(
            [
                fingerprint(parts),
                self.problem.forgetting,
                self.model.offsets,
                *slack_caps(self.problem),
            ]
        )

    def _as_phase(self, value: int | str, name: str) -> int:
        calendar = Calendar(len(self.problem.phases), self.model.step)
        if isinstance(value, str) and (clock := clock_seconds(value)):
            length = calendar.period * self.model.step
            if length > DAY and clock[0] is None:
                raise InputError(f'{name} needs its day too, as in "tue {value}"')
            value = value.split()[-1] if length == DAY else value
        return self.problem.as_phase(calendar.phase(value, name), name)
