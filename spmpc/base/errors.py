"""The errors and warnings of control, on top of those of the geometry."""

from invariant.base.arrays import Array
from invariant.base.errors import Error, InputError

FELL_BACK = (
    "so the controller fell back on an input that keeps the guarantee but may cost more. Bounds "
    "that are far wider than the values in use are the usual cause"
)


class ShapeWarning(UserWarning):
    """A value is read as one entry per phase, but may have been meant as one matrix, vector or set.

    The message names both readings and how to write each. It is given only where nothing else in
    the problem states that period; ``Problem(period=...)`` does.
    """


class FallbackWarning(UserWarning):
    """A controller fell back on a safe input, so its cost can be far from the least.

    From a `Controller`, it means that a solver failed; the guarantee still holds. From
    `energy.operate`, some steps had no plan that keeps every limit, and `Run.fallbacks` says why.
    """


class InfeasibleError(Error):
    """No admissible input exists. The controller has counted nothing, and can go on.

    Parameters
    ----------
    message : str
        Which bound is missed, and where.
    shortfall : float
        By how much that bound is missed, in the state's units. It is kept as an attribute.
    """

    def __init__(self, message: str, shortfall: float = 0.0) -> None:
        super().__init__(message)
        self.shortfall = shortfall


class StartError(InfeasibleError, InputError):
    """The start is outside the first layer, so the guarantee does not hold from it.

    Parameters
    ----------
    message : str
        The start, and the nearest good one.
    shortfall : float
        The distance to the first layer, in the state's units.
    nearest : (states,) array, optional
        A start inside it.
    """

    def __init__(self, message: str, shortfall: float = 0.0, nearest: Array | None = None) -> None:
        super().__init__(message, shortfall)
        self.nearest = nearest


class SupportError(InfeasibleError):
    """The state is not where the last input and any assumed disturbance could have put it.

    Parameters
    ----------
    message : str
        The state, and the disturbance to blame if it can be told.
    shortfall : float
        How far the state is beyond that, in its own units.
    """
