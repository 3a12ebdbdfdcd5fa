"""Problems to try a controller on, one call each.

Each has a start, bounded noise, priced spending, and a counted constraint that its cost presses on.
Keywords change any argument of `Problem`, as in ``bank.cart(horizon=4)``. `ALL` has them by name.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from invariant import Polytope
from spmpc.model.constraint import Constraint
from spmpc.model.costs import Quadratic
from spmpc.model.labels import Labels
from spmpc.model.laws import Normal, TruncatedNormal
from spmpc.model.office import OfficeZone
from spmpc.model.problem import Problem
from spmpc.model.system import System

__all__ = [
    "ALL",
    "cart",
    "dc_dc_converter",
    "dear_step",
    "inventory",
    "office",
    "rotor_blade",
    "satellite",
]


def dc_dc_converter(**changes: Any) -> Problem:
    """A DC-DC converter on its way to rest, whose first state may pass 2 with a chance of 20 %.

    The model and the weights are those of Cannon et al. (2011) and Lorenzen et al. (2017). The
    constraint, the start, the horizon and the noise are recalled, and were not checked against the
    papers. The input's range and the domain are assumed, and never reached.

    The chance is bounded at each step (``forgetting=0``), so no allowance can be saved. Only the
    first steps press on the bound, so the study has many short runs.

    Parameters
    ----------
    **changes : any
        Arguments of `Problem` that replace this one's.

    Returns
    -------
    Problem
        Of 2 states and 1 input, with period 1.
    """
    return _problem(
        changes,
        system=System([[1, 0.0075], [-0.143, 0.996]], [[4.798], [0.115]]),
        input=Polytope.box(-1, 1),
        domain=Polytope.box([-10, -10], [10, 10]),
        disturbance=Normal(0.04**2 * np.eye(2), risk=np.exp(-6.25)),  # cut at w'w <= 0.02
        constraints=[Constraint([1, 0], 2, "indicator", allowed=0.2, forgetting=0)],
        costs=[Quadratic(np.diag([1, 10]), 1, "lqr")],
        horizon=8,
        x0=[2.5, 2.8],
        steps=15,
        runs=400,
    )


def cart(**changes: Any) -> Problem:
    """A double integrator, regulated to a position that it may pass one step in ten.

    All numbers are assumed. The noise is normal, cut at three standard deviations in each state.

    Parameters
    ----------
    **changes : any
        Arguments of `Problem` that replace this one's.

    Returns
    -------
    Problem
        Of 2 states (position and speed) and 1 input, with period 1.

    Examples
    --------
    >>> from spmpc import bank
    >>> bank.cart(layers=2)
    Problem(period=1, states=2, inputs=1, constraints=1, layers=2)
    """
    return _problem(
        changes,
        system=System([[1, 1], [0, 1]], [[0.5], [1]]),
        input=Polytope.box(-1, 1),
        domain=Polytope.box([-10, -3], [10, 3]),
        disturbance=TruncatedNormal([0.09, 0.3], [0.03, 0.1]),
        constraints=[Constraint([1, 0], 0, "indicator", allowed=0.1)],
        costs=[Quadratic(np.eye(2), 1, "lqr")],
        horizon=8,
        layers=4,
        x0=[-0.3, 0],
        steps=800,
        runs=10,
    )


def dear_step(**changes: Any) -> Problem:
    """A leaky store that should stay above 0, where one step in eight is ten times as dear.

    ``x+ = 0.2 x + u + w``, and w is about -1. The shortfall may be 0.1 on average and 1.2 at most.
    All numbers are assumed. It was made to show what saving the allowance for a dear step is worth,
    so it favours a controller that can.

    Parameters
    ----------
    **changes : any
        Arguments of `Problem` that replace this one's.

    Returns
    -------
    Problem
        Of 1 state and 1 input, with period 8.
    """
    return _problem(
        changes,
        system=System([[0.2]], [[1]]),
        input=Polytope.box(0, 3),
        domain=Polytope.box(-1.2, 2),
        disturbance=TruncatedNormal([0.3], [0.1], mean=[-1]),
        constraints=[Constraint([-1], 0, "hinge", allowed=0.1, max_loss=1.2)],
        price=[[1]] * 7 + [[10]],
        period=8,
        horizon=16,
        layers=8,
        x0=[0],
        steps=800,
        runs=10,
    )


def rotor_blade(**changes: Any) -> Problem:
    """A flapping blade in forward flight, drawn to an angle of 0.3 but bounded at 0.1.

    At the azimuth a, which is also its time, the flap angle b follows::

        b'' + (0.5 + 0.2 sin a) b' + (1.2 + 0.4 cos a) b = (1 + 0.5 sin a)(u + w)

    The pitch u and the gust w act alike. A turn has 12 steps, each with the coefficients of its
    middle. The bound may be passed one step in ten. All numbers are assumed, and have no unit.

    Parameters
    ----------
    **changes : any
        Arguments of `Problem` that replace this one's.

    Returns
    -------
    Problem
        Of 2 states and 1 input, with period 12.
    """
    azimuths = _angles(12)
    A = [[[0, 1], [-1.2 - 0.4 * np.cos(a), -0.5 - 0.2 * np.sin(a)]] for a in azimuths]
    B = [[[0], [1 + 0.5 * np.sin(a)]] for a in azimuths]
    return _problem(
        changes,
        system=System.from_continuous(A, B, B, step=2 * np.pi / len(azimuths)),
        input=Polytope.box(-0.5, 0.5),
        domain=Polytope.box([-2, -2], [2, 2]),
        disturbance=TruncatedNormal([0.3], [0.1]),
        constraints=[Constraint([1, 0], 0.1, "indicator", allowed=0.1)],
        costs=[Quadratic(np.eye(2), 1, "lqr", reference=[0.3, 0])],
        horizon=12,
        layers=8,
        x0=[0, 0],
        steps=480,
        runs=10,
        labels=Labels(["flap angle", "flap rate"], ["pitch"], ["gust"]),
    )


def satellite(**changes: Any) -> Problem:
    """The pitch of a small satellite in a polar orbit, held against drag by two magnetic torquers.

    With the orbit's rate n and the angle a from the equator, the pitch p follows::

        I p'' = -3 n^2 J p + b cos(a) u1 - 2 b sin(a) u2 + w

    The first term is the gravity gradient. The next two are the torques of the dipoles u in the
    Earth's field, taken as a dipole's, so B is periodic. An orbit has 24 steps of 4 minutes. The
    cost is mostly the coils' power, so it lets drag tilt the satellite. The pitch may pass 1° one
    step in ten.

    All numbers are assumed, as typical of 100 kg at 570 km: I is 20 kg m², the other two axes
    differ by J = 10 kg m², b is 24 µT, and a dipole is at most 1 A m². The torque w is normal, of
    mean 4 µN m and standard deviation 2 µN m, and is cut at a risk of 1e-3.

    Parameters
    ----------
    **changes : any
        Arguments of `Problem` that replace this one's.

    Returns
    -------
    Problem
        Of 2 states and 2 inputs, with period 24.
    """
    inertia, difference, field, step, angles = 20.0, 10.0, 24.0, 240.0, _angles(24)
    rate = 2 * np.pi / (len(angles) * step)
    # The states are in ° and °/min, the torques in µN m, and time is in seconds.
    A = [[0, 1 / 60], [-60 * 3 * rate**2 * difference / inertia, 0]]
    D = np.array([[0], [60 * np.degrees(1e-6 / inertia)]])
    B = [field * D * [np.cos(a), -2 * np.sin(a)] for a in angles]
    return _problem(
        changes,
        system=System.from_continuous(A, B, D, step=step),
        input=Polytope.box([-1, -1], [1, 1]),
        domain=Polytope.box([-10, -2], [10, 2]),
        disturbance=Normal(2.0**2, risk=1e-3, mean=[4.0]),
        constraints=[Constraint([1, 0], 1, "indicator", allowed=0.1, name="pointing")],
        costs=[Quadratic(np.diag([0.01, 0.01]), 10, "lqr")],
        horizon=12,
        layers=8,
        x0=[0, 0],
        steps=240,
        runs=20,
        labels=Labels(
            [("pitch", "°"), ("pitch rate", "°/min")],
            [("vertical dipole", "A m²"), ("forward dipole", "A m²")],
            [("torque", "µN m")],
        ),
    )


def inventory(**changes: Any) -> Problem:
    """A stock under seasonal demand, which may run out one month in ten.

    A factory makes 100 units a month, and u more or fewer, up to 60. They arrive a month later, so
    the last u is the second state. The mean demand swings between 70 and 130 over the year. It is
    normal, with a standard deviation of a tenth of its mean, and is cut at three of them. A stock
    below 0 is a backlog. The cost is the square of the stock, plus half that of u. All numbers are
    assumed.

    Parameters
    ----------
    **changes : any
        Arguments of `Problem` that replace this one's.

    Returns
    -------
    Problem
        Of 2 states and 1 input, with period 12. Its disturbance is the demand less 100.
    """
    demands = 100 - 30 * np.cos(_angles(12))
    return _problem(
        changes,
        system=System([[1, 1], [0, 0]], [[0], [1]], [[-1], [0]]),
        input=Polytope.box(-60, 60),
        domain=Polytope.box([-200, -100], [400, 100]),
        disturbance=[TruncatedNormal([0.3 * d], [0.1 * d], mean=[d - 100]) for d in demands],
        constraints=[Constraint([-1, 0], 0, "indicator", allowed=0.1, name="in stock")],
        costs=[Quadratic(np.diag([1, 0]), 0.5, "lqr")],
        horizon=12,
        layers="auto",
        x0=[20, -25],
        steps=480,
        runs=10,
        labels=Labels(
            [("stock", "units"), ("extra on its way", "units")],
            [("extra production", "units")],
            [("extra demand", "units")],
        ),
    )


def office(**changes: Any) -> Problem:
    """The thesis's office zone in hourly steps, heated with the least energy for 20 days.

    While it is occupied, the room may be 0.1 K too cold on average and 0.5 K at most. It is
    ``OfficeZone(step=3600).problem("Integ1.0")``, with 12 layers and a day's horizon. `OfficeZone`
    says where its constants come from; its weather is assumed.

    Parameters
    ----------
    **changes : any
        Arguments of `Problem` that replace this one's.

    Returns
    -------
    Problem
        Of 3 states and 1 input, with period 24.
    """
    study = {"spending": "priced", "horizon": 24, "steps": 480, "runs": 10}
    return OfficeZone(step=3600).problem("Integ1.0", layers=12).replace(**study | changes)


ALL: dict[str, Callable[..., Problem]] = {
    each.__name__: each
    for each in (dc_dc_converter, cart, dear_step, rotor_blade, satellite, inventory, office)
}
"""Each problem's function, by its name."""


def _problem(changes: dict[str, Any], **own: Any) -> Problem:
    own["spending"] = "priced"
    return Problem(**own | changes)


def _angles(steps: int) -> list[float]:
    """The middle of each step of a full turn."""
    return [2 * np.pi * (step + 0.5) / steps for step in range(steps)]
