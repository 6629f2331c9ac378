"""Weighs a session's evidence: the log of how much likelier it is of an intruder than of ordinary work.

There is a logistic regression for each of an intruder's moves, which tells that move's decoys from the network's own
sessions. The score adds up their likelihood ratios.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from pmfspark.detection.decoys import MOVES, PER_MOVE, SPRAY, move_of
from pmfspark.detection.features import FEATURES, features
from pmfspark.stacking.logistic import logistic_regression

_SHARES = np.array([0.4, 0.3, 0.05, 0.25])  # of an intruder's sessions, by move
_PRIOR = np.array([weights for _, weights in FEATURES.values()]).T
_PRIOR_INTERCEPTS = [-6.5, -5.0, -8.0, -6.5]
_PENALTY = 1.0
_DECOY_WEIGHT = 0.2  # against a real session's
_FEWEST_DECOYS = 20


@dataclass(frozen=True)
class Weights:
    slopes: list[dict[str, float]]  # for each move, by feature
    intercepts: list[float]

    def weigh(self, sessions: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each session's score, and the move that it is most like."""
        slopes = np.array([[of_move.get(name, 0.0) for name in FEATURES] for of_move in self.slopes])
        by_move = features(sessions) @ slopes.T + self.intercepts
        needs_new_source = np.array(MOVES) != SPRAY
        by_move[sessions["new_source"].to_numpy(bool)[:, None] != needs_new_source] = -np.inf
        return logsumexp(by_move, axis=1), np.array(MOVES)[by_move.argmax(axis=1)]


def _named(slopes: np.ndarray) -> dict[str, float]:
    return dict(zip(FEATURES, slopes.round(4).tolist(), strict=True))


UNLEARNED = Weights([_named(slopes) for slopes in _PRIOR], _PRIOR_INTERCEPTS)


def learn(sessions: pd.DataFrame, without: Collection[str] = ()) -> Weights:
    """From ordinary sessions and decoys. `without` names kinds of evidence to leave out."""
    is_used = np.array([kind not in without for kind, _ in FEATURES.values()])
    values, is_real = features(sessions) * is_used, sessions["decoy"].to_numpy() == 0
    moves, slopes, intercepts = move_of(sessions["decoy"]), [], []
    for at, move in enumerate(MOVES):
        applies = sessions["new_source"].to_numpy(bool) == (move != SPRAY)
        ordinary, decoys = values[applies & is_real], values[applies & ~is_real & (moves == move)]
        prior = _PRIOR[at] * is_used
        if len(decoys) < _FEWEST_DECOYS:
            fitted, intercept = prior, _PRIOR_INTERCEPTS[at]
        else:
            fitted, intercept = _logistic(ordinary, decoys, prior)
            # From the odds in this sample to a ratio of densities.
            intercept += np.log(_SHARES[at] * (1 + is_real.sum()) / (_DECOY_WEIGHT * PER_MOVE))
        slopes.append(_named(fitted))
        intercepts.append(round(float(intercept), 4))
    return Weights(slopes, intercepts)


def _logistic(ordinary: np.ndarray, decoys: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, float]:
    """Slopes, drawn towards the prior's, and an intercept."""
    # One decoy counts as ordinary too, so that the odds stay finite where ordinary work never does such a thing.
    ordinary = np.vstack([ordinary, decoys.mean(axis=0)])
    values = np.vstack([ordinary, decoys])
    is_decoy = np.arange(len(values)) >= len(ordinary)
    weight, centre = np.where(is_decoy, _DECOY_WEIGHT, 1.0), values.mean(axis=0)
    design = np.column_stack([values - centre, np.ones(len(values))])
    offset = (values - centre) @ prior
    *changes, level = logistic_regression(design, offset, is_decoy, weight, _PENALTY, 0.0, close_enough=1e-10)
    slopes = prior + changes
    return slopes, level - centre @ slopes
