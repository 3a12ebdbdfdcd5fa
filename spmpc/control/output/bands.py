"""How far the outputs may pass their prediction, as measured on a log."""

import numpy as np

from invariant.base.arrays import Array, Indices
from invariant.base.errors import InputError

_OUTLIER = 3.0  # times the error that 99 % stay below: what is larger is taken for a bad reading


class Bands:
    """For each lead time, the error that `coverage` of a log's predictions stayed below.

    `errors` are a model's `prediction_errors`. No band is below zero.
    """

    def __init__(self, errors: Array, coverage: float) -> None:
        self._errors, self._coverage = errors, coverage
        self._known: dict[bytes, Array] = {}

    def of(self, g: Array, leads: Indices | int) -> Array:
        """The band of ``g @ y`` and the log's largest error, predicted `leads` + 1 steps before.

        A lead that the log cannot tell takes the band of the last one that it can.
        """
        if (key := g.tobytes()) not in self._known:
            self._known[key] = self._by_lead(g)
        return np.take(self._known[key], leads, axis=0, mode="clip")

    def errors(self, g: Array, lead: int) -> Array:
        """The log's errors in ``g @ y``, predicted `lead` + 1 steps before."""
        (used,) = g[: self._errors.shape[2]].nonzero()
        errors = self._errors[:, lead, used] @ g[used]
        return np.asarray(errors[~np.isnan(errors)])

    def _by_lead(self, g: Array) -> Array:
        (used,), bands = g[: self._errors.shape[2]].nonzero(), []
        for errors in (self._errors[:, :, used] @ g[used]).T:
            if not (seen := errors[~np.isnan(errors)]).size:
                break
            band, rare, largest = np.quantile(seen, [self._coverage, 0.99, 1], method="higher")
            bands.append([band, max(band, min(largest, _OUTLIER * rare))])
        if not bands:
            raise InputError("the log has no two readings in a row to measure a band on")
        return np.asarray(np.maximum(bands, 0.0) * (self._coverage > 0))
