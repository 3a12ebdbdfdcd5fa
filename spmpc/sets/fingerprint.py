"""Digests of what a problem's sets depend on. They are stored in files, so they must not change."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from invariant.base.arrays import expect
from invariant.base.errors import InputError
from spmpc.model.problem import Problem


def fingerprint_parts(problem: Problem) -> dict[str, str]:
    """One digest for each part of the problem that shapes its sets.

    The cost, the forgetting factors, the horizon and the study play no part. Where no
    constraint is counted next, neither does the law on its support.
    """
    phases = problem.phases
    disturbance: list[Any] = []
    constraints: list[Any] = []
    for index, phase in enumerate(phases):
        support, law = phase.disturbance.signature()
        disturbance += support + (law if phases[problem.following(index)].counted.any() else [])
        constraints += [phase.g, phase.h, phase.counted, phase.max_excess]
        constraints += [] if phase.shares is None else [phase.shares]
    for constraint in problem.constraints:
        if not constraint.hard:
            constraints += [*constraint.function.signature(), constraint.allowed]
    parts = {
        "system": digest(matrix for phase in phases for matrix in (phase.A, phase.B, phase.D)),
        "input": digest(part for phase in phases for part in (phase.input.H, phase.input.h)),
        "domain": digest(part for phase in phases for part in (phase.domain.H, phase.domain.h)),
        "disturbance": digest(disturbance),
        "constraints": digest(constraints),
        "layers": digest([problem.layers]),
    }
    if envelopes := [phase.forecast for phase in phases if phase.forecast is not None]:
        parts["forecast"] = digest(part for each in envelopes for part in (each.H, each.h))
    return parts


def fingerprint(parts: dict[str, str]) -> str:
    return digest(parts[key] for key in sorted(parts))


def digest(values: Iterable[Any]) -> str:
    """A hash of strings and arrays, with numbers rounded to 36 bits (about 11 digits).

    The rounding lets a matrix exponential differ in its last bits between machines.
    """
    state, known = hashlib.sha256(), dict[int, tuple[Any, bytes]]()
    for value in values:
        if id(value) not in known:  # most values are the same object at every phase
            known[id(value)] = value, _encoded(value)
        state.update(known[id(value)][1])
    return state.hexdigest()[:32]


def _encoded(value: Any) -> bytes:
    if isinstance(value, str):
        return value.encode() + b"\0"
    array = np.asarray(value, dtype="<f8")
    bits = ((array.ravel() + 0.0).view("<i8") + 2**15) >> 16
    return repr(array.shape).encode() + bytes(bits.astype("<i8").data)


def refuse_other_problem(parts: dict[str, str], problem: Problem) -> None:
    expect(problem, Problem, "problem")
    own = fingerprint_parts(problem)
    differing = [key for key in own | parts if parts.get(key) != own.get(key)]
    if differing:
        raise InputError(
            f"the sets were computed for another problem, which differs in its "
            f"{' and '.join(differing)}; compute them again"
        )


def slack_caps(problem: Problem) -> list[Any]:
    """What `max_slack` adds to a digest: nothing if there is none, as in earlier releases."""
    return ["max_slack", problem.max_slack] if np.isfinite(problem.max_slack).any() else []
