"""Penalised logistic regression with an offset.

SciPy's L-BFGS takes 25 times as long here. Its trust-exact is as quick, but needs this same Hessian, and moves rates
by up to 1e-3 from those of stored models' fits.
"""

import numpy as np
from scipy.special import expit

from pmfspark.numeric import Array, f32

_PENALTY = 2.0
_INTERCEPT_PENALTY = 0.05
_MOST_STEPS = 50
_CLOSE_ENOUGH = 1e-3  # of Newton's decrement


def logistic_regression(design: Array, offset: Array, linked: Array, weight: Array) -> Array:
    """The coefficients, by Newton's method with steps halved until they help.

    design: pairs x features in float32; the last is the intercept's
    offset: the part of each pair's log-odds that is not fitted
    linked: whether each pair is a link
    weight: of each pair
    """
    penalty = np.append(np.full(design.shape[1] - 1, _PENALTY), _INTERCEPT_PENALTY)

    def log_odds_and_loss(coefficients: Array) -> tuple[Array, float]:
        log_odds = offset + design @ coefficients.astype(f32)
        loss = weight @ (np.logaddexp(0, log_odds) - linked * log_odds)
        return log_odds, loss + penalty @ coefficients**2 / 2

    coefficients = np.zeros(design.shape[1])
    odds = (weight[linked].sum() + 0.5) / (weight[~linked].sum() + 0.5)
    coefficients[-1] = np.log(odds) - np.mean(offset)
    log_odds, loss = log_odds_and_loss(coefficients)
    for _ in range(_MOST_STEPS):
        chance = expit(log_odds)
        gradient = (weight * (chance - linked)).astype(f32) @ design + penalty * coefficients
        hessian = _hessian(design, weight * chance * (1 - chance)) + np.diag(penalty)
        step = np.linalg.solve(hessian, gradient)
        if gradient @ step < _CLOSE_ENOUGH:
            return coefficients - step
        log_odds, new_loss = log_odds_and_loss(coefficients - step)
        while new_loss > loss and np.abs(step).max() > 1e-6:
            step /= 2
            log_odds, new_loss = log_odds_and_loss(coefficients - step)
        coefficients, loss = coefficients - step, new_loss
    return coefficients


def _hessian(design: Array, curvature: Array) -> Array:
    """Of the unpenalised loss, without the many pairs that are so plainly no links that they add nothing."""
    informative = curvature > 1e-3 * curvature.mean()
    scaled = design[informative] * np.sqrt(curvature[informative]).astype(f32)[:, None]
    return scaled.T @ scaled
