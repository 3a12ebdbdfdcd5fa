"""The parts of a closed loop that a user wrote, of which each run has its own copy."""

from __future__ import annotations

import copy
import warnings
from typing import Any, NamedTuple

from spmpc.base.copies import Copies
from spmpc.control.controller import Controller
from spmpc.control.output.controller import OutputController
from spmpc.control.protocol import ControlLaw, Steppable
from spmpc.control.stepped import SteppedLaw
from spmpc.model.forecasters import BatchForecaster, Computed
from spmpc.simulation.plants import Plant

_MOST_BYTES = 2**27  # of the copies of one batch


class OwnParts(NamedTuple):
    """They are copied together, so that what they share stays shared. None is for ours.

    Of a safety filter, the `controller` is the policy.
    """

    controller: Any
    plant: Any
    forecaster: Any


def copies_of(
    controller: Any, plant: Any, forecaster: BatchForecaster | None, runs: int, stacklevel: int = 3
) -> Copies[OwnParts]:
    """The copies for a study. A lone run on the model calls the user's functions as they are."""
    function = forecaster.functions[0] if isinstance(forecaster, Computed) else None
    own = OwnParts(_own_controller(controller), plant, function)
    stepped = hasattr(own.controller, "step") and not isinstance(own.controller, Controller)
    wanted = stepped or plant is not None or (runs > 1 and any(each is not None for each in own))
    copies = Copies(own, wanted)
    unreset = [each for each in own if each is not None and not isinstance(each, Steppable)]
    if copies.fault and unreset and runs > 1:
        warnings.warn(
            f"the controller, the plant or the forecaster cannot be copied ({copies.fault}), so "
            "all runs share them. If one keeps anything from run to run, the results are wrong",
            stacklevel=stacklevel,
        )
    return copies


def runs_at_once(copies: Copies[OwnParts]) -> int:
    """How many runs a batch may have. An object that is reset runs alone, as in a plain loop."""
    own = copies.original
    alone = isinstance(own.controller, Steppable) or isinstance(own.plant, Plant)
    return 1 if alone else _MOST_BYTES // max(copies.size, 1)


def _own_controller(controller: Any) -> Any:
    for kind in (Controller, OutputController, SteppedLaw):
        if isinstance(controller, kind):
            has_own_step = "step" in vars(controller) or type(controller).step is not kind.step
            return copy.copy(controller) if has_own_step else getattr(controller, "policy", None)
    is_law = isinstance(controller, ControlLaw) and not isinstance(controller, Steppable)
    return None if is_law and not isinstance(controller, type) else controller
