"""The errors that the library raises on purpose."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from invariant.certificate import Certificate


class Error(Exception):
    """Base of every error below."""


class InputError(Error, ValueError):
    """An argument or a file is malformed."""


class EmptySetError(InputError):
    """The operation needs a set with at least one point."""


class UnboundedError(InputError):
    """The operation needs a bounded set."""


class NumericalError(Error, ArithmeticError):
    """Floating point could not settle the question, so no answer is given."""


class LimitError(Error, RuntimeError):
    """The work passed a stated limit. Nothing is known about whether an answer exists."""


class Bound(NamedTuple):
    """One row of the set `X`, `U` or `nominal` of the stage at `phase`."""

    kind: Literal["X", "U", "nominal"]
    phase: int
    row: int


class NoSequenceError(Error):
    """No invariant sequence exists.

    Attributes
    ----------
    phase : int
        Where the set became empty.
    bounds : tuple of Bound
        Bounds that cannot all be kept under every disturbance.
    """

    def __init__(self, message: str, phase: int = 0, bounds: Sequence[Bound] = ()) -> None:
        super().__init__(message)
        self.phase = phase
        self.bounds = tuple(bounds)


class CertificateError(Error):
    """Sets failed their certificate, which is kept as `certificate`."""

    def __init__(self, message: str, certificate: Certificate | None = None) -> None:
        super().__init__(message)
        self.certificate = certificate
