"""The controllers of a comparison: checked, and built for each allowed level."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from invariant.base.errors import InputError
from spmpc.control.controller import Controller
from spmpc.control.protocol import ControlLaw
from spmpc.model.problem import Problem


def checked_controllers(controllers: Any) -> dict[str, Any]:
    """Refuse what could be no controller of any problem."""
    if not isinstance(controllers, Mapping) or not controllers:
        raise InputError(
            'controllers must be a dict of at least one, by name, such as {"ours": None}, '
            f"not {controllers!r:.50}"
        )
    for name, each in controllers.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"a controller's name must be some text, not {name!r:.50}")
        acts = callable(each) or hasattr(each, "step") or isinstance(each, ControlLaw)
        if not (each is None or acts):
            raise InputError(
                f"{name!r} must be None, a class, a Controller, an object with step(x) and "
                f"reset(), a function of (x, phase), or a ControlLaw, not {each!r:.50}"
            )
    return dict(controllers)


def at_level(problem: Problem, level: float | None) -> Problem:
    """The problem with `level` allowed for every counted constraint; as it is for None."""
    if level is None:
        return problem
    own = [each if each.hard else replace(each, allowed=level) for each in problem.constraints]
    return problem.replace(constraints=own)


def follows_level(given: Any) -> bool:
    """Whether a controller can be built again for another allowed level, to some effect."""
    if not getattr(given, "heeds_allowed", True):
        return False
    if given is None or isinstance(given, type) or hasattr(given, "for_problem"):
        return True
    return isinstance(given, Controller) and bool(given.problem.accounts)


def made_for(given: Any) -> Problem | None:
    """The problem that a controller says it was built for."""
    own = getattr(given, "problem", None)
    return own if isinstance(own, Problem) else None


def built(given: Any, problem: Problem, level: float | None) -> Any:
    """The controller to run at a level, which is None for the problem as it stands."""
    if given is None or isinstance(given, type):
        return (given or Controller)(at_level(problem, level))
    if level is None:
        return given
    problem = at_level(made_for(given) or problem, level)  # so that it keeps its own horizon
    if hasattr(given, "for_problem"):
        return given.for_problem(problem)
    again = copy.copy(given)  # a subclass keeps whatever it has added
    options = {name: getattr(given, name) for name in ("policy", "recover", "any_start")}
    Controller.__init__(again, problem, **options)
    return again
