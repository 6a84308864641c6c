"""Which features go with responding to a call, and by how much.

For each feature that the model relies on, it compares the arms' estimated gains between the feature's values, and
names the values with the highest mean and the lowest. That is an association, and says nothing of the cause.
"""

from typing import NamedTuple

import numpy as np

from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.state.features import NUMERIC, Value
from fairrmab.engine.arrays import Floats, Mask

LEAST_RELEVANCE = 0.95
LEAST_CONTRAST = 0.1  # of the mean gain's size
LEAST_ARMS = 10  # in each set that is compared
MOST_VALUES_COMPARED = 50
MOST_SHOWN = 8


class Association(NamedTuple):
    """The gains are those of an activation over this step and the next, in the user's units."""

    feature: str
    best: str  # as in "is above 40"
    most: float  # the mean gain of those arms
    worst: str
    least: float

    @property
    def contrast(self) -> float:
        return self.most - self.least


class _Subset(NamedTuple):
    description: str
    arms: Mask


def _thirds(column: Floats) -> list[_Subset]:
    low, high = np.quantile(column[~np.isnan(column)], [1 / 3, 2 / 3], method="lower").tolist()
    return [
        _Subset(f"is up to {low:.4g}", column <= low),
        _Subset(f"is above {low:.4g} and up to {high:.4g}", (column > low) & (column <= high)),
        _Subset(f"is above {high:.4g}", column > high),
    ]


def _value_in_words(value: Value) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"“{value}”"


def _commonest_values(column: Floats, values: list[Value]) -> list[_Subset]:
    counts = np.bincount(column[~np.isnan(column)].astype(np.int64))
    codes = np.argsort(-counts, kind="stable")[:MOST_VALUES_COMPARED].tolist()
    return [_Subset(f"is {_value_in_words(values[code])}", column == code) for code in codes]


def _best_and_worst(feature: str, subsets: list[_Subset], gains: Floats) -> Association | None:
    """None where no subset is large enough."""
    means = [(float(gains[arms].mean()), description) for description, arms in subsets if arms.sum() >= LEAST_ARMS]
    if not means:
        return None
    most, best = max(means)
    least, worst = min(means)
    return Association(feature=feature, best=best, most=most, worst=worst, least=least)


def associations(registry: Registry, deployment_id: str) -> list[Association]:
    """The largest contrast comes first."""
    deployment = registry.copy_of(deployment_id)
    setup = deployment.setup
    if not setup.terms:
        return []
    record = deployment.record.as_reported()
    estimates = deployment.learner.policy.model.fit(record)
    state_visits = record.evidence.visits.sum(axis=(0, 2)) + 1
    gains_by_state = estimates.next_step_gain(min(1.0, setup.budget / setup.n_arms))
    gains = gains_by_state @ (state_visits / state_visits.sum())
    least_contrast = LEAST_CONTRAST * np.abs(gains).mean()
    table = deployment.roster.features.table
    found = []
    for feature, column, relevance in zip(table, setup.features.T, estimates.relevance, strict=False):
        if relevance < LEAST_RELEVANCE:
            continue
        feature_type, values = table[feature]
        subsets = _thirds(column) if feature_type == NUMERIC else _commonest_values(column, values)
        association = _best_and_worst(feature, subsets, gains)
        if association is not None and association.contrast > least_contrast:
            found.append(association)
    found.sort(key=lambda association: (-association.contrast, association.feature))
    return found[:MOST_SHOWN]
