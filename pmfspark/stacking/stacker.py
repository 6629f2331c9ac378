"""Learns from held-out links how to combine the terms of the tuned rate, and how rare a new link's rate is."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pmfspark.numeric import Array, f32
from pmfspark.numeric.hashing import uniform
from pmfspark.stacking.terms import Terms

_PENALTY = 2.0


@dataclass(frozen=True)
class Expert:
    """Log-odds of a link: log(base) + weights . (z, tanh(z mixing + shift), 1), for standardised log terms z.

    Each tanh unit reads two terms and is fixed before the fit. So the fit is a convex logistic regression, whose
    result is the same from night to night and engine to engine, and its penalty shrinks it to the model's own rate.
    """

    names: list[str]
    floor: Array
    centre: Array
    spread: Array
    limits: Array  # of z, as seen in the fit: the curve is not trusted beyond them
    mixing: Array
    shift: Array
    weights: Array
    slope: float = 1.0

    def design(self, terms: Terms) -> Array:
        z, curves = self._inputs(terms)
        return np.hstack([z, curves, np.ones((len(z), 1), f32)])

    def log_odds(self, terms: Terms) -> Array:
        (z, curves), weights = self._inputs(terms), self.weights.astype(f32)
        correction = z @ weights[: z.shape[1]] + curves @ weights[z.shape[1] : -1] + weights[-1]
        return self.slope * (np.log(terms["base"]) + correction)

    def _inputs(self, terms: Terms) -> tuple[Array, Array]:
        z = np.clip((_logs(terms, self.names, self.floor) - self.centre) / self.spread, *self.limits).astype(f32)
        curves = z @ self.mixing.reshape(len(self.names), len(self.shift)).astype(f32)  # JSON loses an empty shape
        curves += self.shift.astype(f32)
        return z, np.tanh(curves, out=curves)


def learn(terms: Terms, names: list[str], linked: Array, bias: float, weight: Array, units: int) -> Expert:
    """Fits an expert to sampled pairs whose odds of being linked are exp(bias) times the true ones.

    Pairs with a weight below 1 shape the curve, but its level and slope are then set without them.
    """
    names = [name for name in names if np.ptp(terms[name]) > 0]
    floor = np.array(
        [
            np.quantile(t[linked & (t > 0)] if (linked & (t > 0)).any() else t[t > 0], 0.01)
            for t in (terms[n] for n in names)
        ]
    )
    logs = _logs(terms, names, floor)
    centre, spread = logs.mean(axis=0), logs.std(axis=0) + 1e-6
    z, units = (logs - centre) / spread, units * (len(names) > 1)
    draws = uniform(np.arange(units)[:, None], np.arange(2 * len(names) + 1))
    mixing = ((draws[:, : len(names)] - 0.5) * (draws[:, len(names) : -1].argsort(axis=1) < 2)).T.astype(np.float64)
    mixing /= np.linalg.norm(mixing, axis=0)
    seen = z[linked][:: 1 + linked.sum() // 2000] @ mixing  # each unit bends where there are links
    shift = -np.array([np.quantile(seen[:, unit], draws[unit, -1] ** 2) for unit in range(units)])
    limits = np.array([z.min(axis=0), z.max(axis=0)])
    expert = Expert(names, floor, centre, spread, limits, mixing, shift, np.zeros(len(names) + units + 1))
    design, base = expert.design(terms), np.log(terms["base"])
    weights = _logistic(design, base + bias, linked, weight)
    plain = weight == 1
    score = (base + design @ weights.astype(f32))[plain]
    columns = np.stack([score - score.mean(), np.ones(len(score))], axis=1).astype(f32)
    tilt, level = _logistic(columns, score + bias, linked[plain], weight[plain]) if not plain.all() else (0.0, 0.0)
    slope = max(1 + tilt, 0.5)
    weights[-1] += (level - (slope - 1) * score.mean()) / slope
    return Expert(names, floor, centre, spread, limits, mixing, shift, weights, float(slope))


def _logs(terms: Terms, names: list[str], floor: Array) -> Array:
    logs = np.empty((len(terms["base"]), len(names)))
    for column, name in enumerate(names):
        logs[:, column] = np.log(terms[name] + floor[column])
    return logs


def _logistic(design: Array, offset: Array, linked: Array, weight: Array) -> Array:
    """Penalised logistic regression by Newton's method, with steps halved until they help. The intercept is last."""
    penalty = np.append(np.full(design.shape[1] - 1, _PENALTY), 0.05)
    weights = np.zeros(design.shape[1])
    weights[-1] = np.log((weight[linked].sum() + 0.5) / (weight[~linked].sum() + 0.5)) - np.mean(offset)

    def at(weights: Array) -> tuple[Array, float]:
        score = offset + design @ weights.astype(f32)
        return score, weight @ (np.logaddexp(0, score) - linked * score) + penalty @ weights**2 / 2

    score, loss = at(weights)
    for _ in range(50):
        chance = expit(score)
        curvature = weight * chance * (1 - chance)
        informative = curvature > 1e-3 * curvature.mean()
        scaled = design[informative] * np.sqrt(curvature[informative]).astype(f32)[:, None]
        gradient = (weight * (chance - linked)).astype(f32) @ design + penalty * weights
        step = np.linalg.solve(scaled.T @ scaled + np.diag(penalty), gradient)
        if gradient @ step < 1e-3:
            return weights - step
        while (trial := at(weights - step))[1] > loss and np.abs(step).max() > 1e-6:
            step /= 2
        weights, (score, loss) = weights - step, trial
    return weights
