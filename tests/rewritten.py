"""Random problems, each of which can be written in any units and from any origin."""

from typing import NamedTuple

import numpy as np

import spmpc
from spmpc import Constraint, Polytope, Problem, System
from spmpc.costs import Moves, Quadratic, Tracking


class Units(NamedTuple):
    """A state x is written as ``x_unit * x + x_zero``, and an input likewise."""

    x_unit: np.ndarray
    x_zero: np.ndarray
    u_unit: np.ndarray
    u_zero: np.ndarray

    def x(self, x):
        return self.x_unit * x + self.x_zero

    def u(self, u):
        return self.u_unit * u + self.u_zero


class Recipe:
    """A random problem of order one about the origin, which `written` gives in other units."""

    def __init__(self, seed, **options):
        rng = self.rng = np.random.default_rng(seed)
        period, n, m = rng.integers(1, 4), rng.integers(1, 4), rng.integers(1, 3)
        A = rng.normal(size=(period, n, n))
        self.A = A * rng.uniform(0.5, 1.3) / np.linalg.norm(A, 2, axis=(1, 2))[:, None, None]
        self.B = rng.normal(size=(period, n, m))
        self.inputs = -rng.uniform(0.3, 1, m), rng.uniform(0.3, 1, m)
        ends = rng.uniform(3, 6, (2, n))
        ends[rng.random((2, n)) < rng.choice([0, 0, 0.4, 1])] = np.inf
        self.domain = -ends[0], ends[1]
        self.law, self.noise = rng.choice(["Uniform", "Bounded"]), rng.uniform(0.02, 0.1, n)
        self.envelope = rng.uniform(0, 0.1, n) if rng.random() < 0.2 else None
        self.g, self.h = rng.normal(size=n), rng.uniform(0.3, 1)
        self.loss = rng.choice(["indicator", "hinge"])
        self.rate = rng.uniform(0.3, 1, m) if rng.random() < 0.4 and n + m < 5 else None
        self.cost = rng.choice(["price", "tracking", "quadratic", "lqr"])
        self.price, self.reference = rng.normal(size=m), rng.normal(size=n)
        self.x0 = rng.uniform(-0.05, 0.05, n)
        self.options = {
            "method": str(rng.choice(["explicit", "implicit"])),
            "horizon": int(rng.integers(1, 7)),
            "layers": int(rng.integers(1, 4)),
        } | options
        self.plain = Units(np.ones(n), np.zeros(n), np.ones(m), np.zeros(m))

    def units(self, scales=4, shifts=5):
        """Each coordinate scaled by up to 10**scales, and shifted by up to 10**shifts of that.

        One in four is shifted so that its lower bound is zero instead.
        """
        rng, parts = self.rng, []
        for lower, _ in (self.domain, self.inputs):
            size = len(lower)
            unit = 10 ** rng.uniform(-scales, scales, size)
            zero = rng.choice([-1, 1], size) * 10 ** rng.uniform(0, shifts, size)
            zero = np.where((rng.random(size) < 0.25) & np.isfinite(lower), -lower, zero)
            parts += [unit, unit * zero]
        return Units(*parts)

    def written(self, units):
        S, c, T, d = units
        A, B, g = S[:, None] * self.A / S, S[:, None] * self.B / T, self.g / S
        most = 1 if self.loss == "indicator" else 0.5
        constraints = [Constraint(g, self.h + g @ c, str(self.loss), 0.1, most)]
        constraints += [] if self.rate is None else Constraint.rate_limit(self.rate * T)
        price, costs, reference = self.price / T, [], units.x(self.reference)
        if self.cost == "tracking":
            costs = [Tracking(reference, S**-2.0), Moves(0.1 * T**-2.0)]
        elif self.cost != "price":  # the price puts the least of u'Ru at d
            terminal = "lqr" if self.cost == "lqr" else None
            costs = [Quadratic(np.diag(S**-2.0), np.diag(T**-2.0), terminal, reference)]
            price = -2 * d / T**2
        law = getattr(spmpc, self.law)
        envelope = self.envelope
        return Problem(
            System(list(A), list(B)),
            input=Polytope.box(*map(units.u, self.inputs)),
            domain=Polytope.box(*map(units.x, self.domain)),
            disturbance=[law(S * self.noise, drift) for drift in c - A @ c - B @ d],
            forecast=None if envelope is None else Polytope.box(-S * envelope, S * envelope),
            constraints=constraints,
            price=price,
            costs=costs,
            period=len(A),
            x0=units.x(self.x0),
            last_input=d,
            **self.options,
        )

    def run(self, units, steps=8):
        """The controller, and its inputs in plain units under the same disturbances each time."""
        controller = spmpc.Controller(self.written(units))
        rng, x, inputs = np.random.default_rng(0), self.x0, []
        for step in range(steps):
            w, known = self.noise * rng.choice([-1, 1, 0.3], len(x)), {}
            if self.envelope is not None:
                forecast = self.envelope * rng.uniform(-1, 1, len(x))
                w, known = w + forecast, {"forecast": [units.x_unit * forecast]}
            u = (controller.step(units.x(x), **known) - units.u_zero) / units.u_unit
            x = self.A[step % len(self.A)] @ x + self.B[step % len(self.A)] @ u + w
            inputs.append(np.nan * u if controller.fell_back else u)
        return controller, np.array(inputs)
