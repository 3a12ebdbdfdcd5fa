"""The problems that researchers try first, each made afresh so that nothing about it is cached."""

import contextlib
import dataclasses
import functools
import io
import runpy
from pathlib import Path

import numpy as np
import scipy.linalg

import spmpc
from benchmarks.timing import example
from spmpc import Polytope
from spmpc.costs import Quadratic


@functools.cache
def of_example(name: str) -> spmpc.Problem:
    with contextlib.redirect_stdout(io.StringIO()):
        variables = runpy.run_path(str(Path(__file__).parent.parent / "examples" / f"{name}.py"))
    return variables["problem"]


def box(*reach: float) -> Polytope:
    return Polytope.box(np.negative(reach), reach)


def office_with_tariff() -> spmpc.Problem:
    hours = np.arange(96) / 4
    tariff = np.where((hours >= 7) & (hours < 11), 0.75, 0.25)[:, None]
    return example("building-integ095").replace(horizon=24, price=tariff)


def quadcopter(domain: float = np.inf) -> spmpc.Problem:
    problem = of_example("quadcopter")
    return problem.replace(domain=problem.domain & box(*[domain] * 12))


def cart_pole() -> spmpc.Problem:
    problem = of_example("cart_pole")
    return problem.replace(constraints=[], last_input=None, x0=[0.5, 0, 0, 0])


def _regulator(system: spmpc.System, period: int = 1) -> spmpc.Problem:
    states, inputs = system.at(0)[1].shape
    return spmpc.Problem(
        system,
        input=box(*[1.0] * inputs),
        domain=box(*[4.0] * states),
        disturbance=spmpc.Uniform([0.005] * states),
        costs=[Quadratic(1, 1, "lqr")],
        period=period,
        horizon=10,
        x0=np.full(states, 0.2),
    )


def two_masses() -> spmpc.Problem:
    """Unit masses between three unit springs, with a force on the first."""
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [np.array([[-2, 1], [1, -2]]), np.zeros((2, 2))]])
    held = spmpc.System.from_continuous(A, np.eye(4)[:, 2:3], step=0.1)
    return _regulator(spmpc.System(held.A, held.B))


def random_plant(states: int, inputs: int, period: int = 1, seed: int = 0) -> spmpc.Problem:
    """Slightly unstable, with a gain of the inputs that swings over the period."""
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(states, states)), rng.normal(size=(states, inputs))
    A *= 1.02 / np.abs(np.linalg.eigvals(A)).max()
    swing = 1 + 0.3 * np.sin(2 * np.pi * np.arange(period) / period)
    return _regulator(spmpc.System(A, swing[:, None, None] * B), period)


def zones(count: int) -> spmpc.Problem:
    """Office zones in a row, whose air is coupled by 8 kW/K, as in ten-zones.toml."""
    one, ten = example("building-integ095"), example("ten-zones")
    A, B, D = one.system.at(0)
    # The continuous model of one zone, from its step.
    held = np.block([[A, B, D], [np.zeros((4, 3)), np.eye(4)]])
    rates = scipy.linalg.logm(held).real[:3] / 900
    neighbours = np.eye(count, k=1) + np.eye(count, k=-1)
    coupling = 8 * rates[0, 3] * (neighbours - np.diag(neighbours.sum(axis=1)))
    A, B, D = (np.kron(np.eye(count), each) for each in np.split(rates, [3, 4], axis=1))
    A += np.kron(coupling, np.diag([1.0, 0, 0]))
    (comfort,), axes = one.constraints, np.eye(count)

    def repeated(polytope: Polytope) -> Polytope:
        return Polytope.box(*(np.tile(end, count) for end in polytope.bounds()))

    return spmpc.Problem(
        spmpc.System.from_continuous(A, B, D, step=900),
        input=repeated(one.input),
        domain=repeated(one.domain),
        disturbance=[
            spmpc.TruncatedNormal(*(np.tile(v, count) for v in (w.half_width, w.std, w.mean)))
            for w in one.disturbance
        ],
        constraints=[dataclasses.replace(comfort, g=np.kron(each, comfort.g)) for each in axes],
        price=np.tile(one.price, count),
        x0=np.tile(one.x0, count),
        **{key: getattr(ten, key) for key in ("horizon", "layers", "start", "steps")},
    )
