"""Turns rates into p-values."""

from dataclasses import dataclass

import numpy as np

from pmfspark.numeric import Array

_QUANTILES = 400


@dataclass(frozen=True)
class Calibration:
    """The distribution of the rates of ordinary new links, as points of its curve."""

    log_rates: Array
    shares: Array

    @classmethod
    def of(cls, rates: Array) -> "Calibration":
        ordered = np.log(np.sort(rates))
        at = np.unique(np.geomspace(1, len(rates), _QUANTILES).round().astype(int)) - 1
        points = np.unique(ordered[at])
        return cls(points, np.searchsorted(ordered, points, side="right") / (len(rates) + 1))

    def p_values(self, rates: Array) -> Array:
        """The share of such links with a rate this low. Below them all it falls with the rate, so ranks do not tie."""
        logs = np.log(rates)
        beyond = np.minimum(logs - self.log_rates[0], 0)
        return np.interp(logs, self.log_rates, self.shares, right=1.0) * np.exp(beyond)
