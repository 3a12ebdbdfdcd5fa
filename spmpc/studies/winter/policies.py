"""What drives a zone's heater: while the log is taken, as a thermostat, and by MPC."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from invariant import Polytope
from invariant.base.arrays import Array
from spmpc.base import text
from spmpc.control.output.controller import OutputController
from spmpc.control.protocol import Decision
from spmpc.model.output_model import OutputModel, estimator_of, pushes_of
from spmpc.studies.winter import task

_GAIN, _SHAKE = 0.06, 0.15  # shares of the heater: for each K of error and step; and at random
_WANDER, _CHANGES = 2.0, 0.2  # K around the set point; and how often a new one is drawn


class ZonePolicy(Protocol):
    def __call__(self, phase: int, room: float, forecast: Array) -> float: ...


class ByZone(NamedTuple):
    """A `ControlLaw` for one run. It steps the `policies` themselves, which keep their records."""

    policies: Sequence[ZonePolicy]

    def init(self, phase: int, last_input: Array | None, runs: range) -> None:
        """The policies hold the state."""

    def act(
        self, state: None, y: Array, phase: int, forecast: list[Array] | None, prices: Any
    ) -> tuple[Decision, None]:
        rows, zones = np.array(forecast)[:, :, 0], zip(self.policies, y[:, 0], strict=True)
        return Decision(np.array([[each(phase, room, rows)] for each, room in zones])), None


class Setting(NamedTuple):
    """On workdays, `point` from `start` o'clock until the office closes; else `setback`.

    Each may be an array of candidates.
    """

    start: Any
    point: Any
    setback: Any

    def __str__(self) -> str:
        return f"{self.point:.2f} °C from {text.clock(3600 * self.start)}, else {self.setback:g} °C"

    def target(self, phase: int) -> Any:
        """What the room should be at the end of this step."""
        hour = task.HOURS[phase]
        heats = task.WORKDAY[phase] & (hour >= self.start) & (hour + task.STEP / 3600 < task.CLOSES)
        return np.where(heats, self.point, self.setback)


PLAIN = Setting(6.0, task.COMFORT, 15.6)
"""The reference building's own schedule."""


class Shaken:
    """An integral controller on the plain schedule, with its set point and output shaken."""

    def __init__(self, heater: float, random: np.random.Generator) -> None:
        self._heater, self._random, self._shift, self._share = heater, random, 0.0, 0.0

    def __call__(self, phase: int, room: float) -> float:
        if self._random.random() < _CHANGES:
            self._shift = self._random.uniform(-_WANDER, _WANDER)
        error = PLAIN.target(phase) + self._shift - room
        self._share = np.clip(self._share + _GAIN * error, 0, 1)
        return float(self._heater * (self._share + self._random.uniform(-_SHAKE, _SHAKE)))


class Thermostat:
    """Ends each step at its set point, as nearly as the model and the heater can tell.

    It has the same model, readings and step as the MPC. `unheated` holds each prediction of the
    room with the heater off.
    """

    def __init__(self, model: OutputModel, heater: float, setting: Setting) -> None:
        self.model, self.heater, self.setting = model, heater, setting
        self._filter, self._pushes = estimator_of(model, 0), pushes_of(model)
        self.unheated: list[float] = []

    def __call__(self, phase: int, room: float, forecast: Array) -> float:
        estimator, offsets = self._filter, self.model.offsets
        estimator.correct(room - offsets[phase])
        estimator.predict(self._pushes[:, 1:] @ forecast[0])
        self.unheated.append((estimator.C @ estimator.x + offsets[(phase + 1) % task.WEEK]).item())
        power = self.power(self.setting.target(phase) - self.unheated[-1])
        estimator.x = estimator.x + self._pushes[:, 0] * power
        return float(power)

    def power(self, rise: Any) -> Any:
        """What warms the room by this much in a step."""
        return np.clip(rise / (self.model.C @ self.model.B).item(), 0, self.heater)


class Predictive:
    """An `OutputController` with its defaults; or with no band and no account."""

    def __init__(self, model: OutputModel, heater: float, prices: Array, account: bool) -> None:
        plain: dict[str, Any] = {} if account else {"coverage": 0}
        self.controller = OutputController(
            model,
            input=Polytope.box(0, heater),
            constraints=[task.comfort([-1], counted=account)],
            price=prices[:, None] * (task.STEP / 3600),
            forecaster=task.forecast,
            **plain,
        )

    def __call__(self, phase: int, room: float, forecast: Array) -> float:
        return self.controller.step([room], forecast=forecast).item()
