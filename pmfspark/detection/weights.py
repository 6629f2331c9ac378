"""Weighs a session's evidence: the log of how much likelier it is of an intruder than of ordinary work.

There is a logistic regression for each of an intruder's moves, which tells synthetic attacks of that move from the
network's own sessions. The score adds up their likelihood ratios.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from pmfspark.detection.evidence import EVIDENCE, FEATURES
from pmfspark.detection.evidence.kind import ByMove
from pmfspark.detection.synthetic_attacks import MOVES, PER_MOVE, SPRAY, move_of
from pmfspark.stacking.logistic import logistic_regression

# Of an intruder's sessions.
_SHARES = ByMove(stolen=0.4, switch=0.3, onward=0.05, spray=0.25)
_PRIOR_INTERCEPTS = ByMove(stolen=-6.5, switch=-5.0, onward=-8.0, spray=-6.5)
_PRIOR_SLOPES = np.array([feature.prior for feature in FEATURES]).T
_PENALTY = 1.0  # on a slope's distance from its prior
_ATTACK_WEIGHT = 0.2  # of a synthetic attack, against a real session's
_FEWEST_ATTACKS = 20


@dataclass(frozen=True)
class Weights:
    slopes: list[dict[str, float]]  # for each move, by feature
    intercepts: list[float]

    def weigh(self, facts: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each session's score, and the move that it is most like."""
        slopes = np.array([[of_move.get(feature.name, 0.0) for feature in FEATURES] for of_move in self.slopes])
        by_move = feature_values(facts) @ slopes.T + self.intercepts
        is_possible = np.column_stack([_could_be(move, facts) for move in MOVES])
        by_move[~is_possible] = -np.inf
        return logsumexp(by_move, axis=1), np.array(MOVES)[by_move.argmax(axis=1)]


def feature_values(facts: pd.DataFrame) -> np.ndarray:
    """A row for each session, and a column for each of `FEATURES`."""
    return np.column_stack([np.asarray(feature.value(facts), float) for feature in FEATURES])


def _could_be(move: str, facts: pd.DataFrame) -> np.ndarray:
    """Only a spray comes from a usual source."""
    return facts["new_source"].to_numpy(bool) == (move != SPRAY)


def _named(slopes: np.ndarray) -> dict[str, float]:
    return {feature.name: slope for feature, slope in zip(FEATURES, slopes.round(4).tolist(), strict=True)}


UNLEARNED = Weights([_named(slopes) for slopes in _PRIOR_SLOPES], list(_PRIOR_INTERCEPTS))


def learn_weights(facts: pd.DataFrame, without: Collection[str] = ()) -> Weights:
    """From ordinary sessions and synthetic attacks. `without` names kinds of evidence to leave out."""
    is_used = np.array([kind.name not in without for kind in EVIDENCE for _ in kind.features])
    values, is_real = feature_values(facts) * is_used, facts["synthetic"].to_numpy() == 0
    moves, slopes, intercepts = move_of(facts["synthetic"]), [], []
    for at, move in enumerate(MOVES):
        applies = _could_be(move, facts)
        ordinary, attacks = values[applies & is_real], values[applies & ~is_real & (moves == move)]
        prior = _PRIOR_SLOPES[at] * is_used
        if len(attacks) < _FEWEST_ATTACKS:
            fitted, intercept = prior, _PRIOR_INTERCEPTS[at]
        else:
            fitted, intercept = _tell_apart(ordinary, attacks, prior)
            # From the odds in this sample to a ratio of densities.
            intercept += np.log(_SHARES[at] * (1 + is_real.sum()) / (_ATTACK_WEIGHT * PER_MOVE))
        slopes.append(_named(fitted))
        intercepts.append(round(float(intercept), 4))
    return Weights(slopes, intercepts)


def _tell_apart(ordinary: np.ndarray, attacks: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, float]:
    """Slopes, drawn towards the prior's, and an intercept."""
    # The mean attack counts as ordinary too, so that the odds stay finite where ordinary work never does such a thing.
    values = np.vstack([ordinary, attacks.mean(axis=0), attacks])
    is_attack = np.arange(len(values)) > len(ordinary)
    weight, centre = np.where(is_attack, _ATTACK_WEIGHT, 1.0), values.mean(axis=0)
    design = np.column_stack([values - centre, np.ones(len(values))])
    offset = (values - centre) @ prior
    *changes, level = logistic_regression(design, offset, is_attack, weight, _PENALTY, 0.0, close_enough=1e-10)
    slopes = prior + changes
    return slopes, level - centre @ slopes
