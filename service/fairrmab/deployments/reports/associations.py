"""Which features go with responding, and by how much."""

from typing import NamedTuple

import numpy as np

from fairrmab.deployments.cache.registry import Registry
from fairrmab.engine.arrays import Floats, Mask

LEAST_RELEVANCE = 0.95
LEAST_CONTRAST = 0.1  # of the mean gain's size
LEAST_ARMS = 10  # on each side of a comparison
MOST_SHOWN = 8


class Association(NamedTuple):
    """The gains are those of an activation over this step and the next, in the user's units."""

    feature: str
    best: str  # as in "is above 40"
    most: float
    worst: str
    least: float


def _sides(column: Floats, values: list[object] | None) -> list[tuple[str, Mask]]:
    """Sets of arms to compare: the thirds of a number, or the commonest values."""
    known = column[~np.isnan(column)]
    if values is not None:
        codes = np.argsort(-np.bincount(known.astype(np.int64)), kind="stable")[:50].tolist()
        words: dict[object, str] = {True: "yes", False: "no"}
        return [(f"is {words.get(values[code], f'“{values[code]}”')}", column == code) for code in codes]
    low, high = np.quantile(known, [1 / 3, 2 / 3], method="lower").tolist()
    middle = (f"is above {low:.4g} and up to {high:.4g}", (column > low) & (column <= high))
    return [(f"is up to {low:.4g}", column <= low), middle, (f"is above {high:.4g}", column > high)]


def associations(registry: Registry, deployment_id: str) -> list[Association]:
    """The clearest first."""
    deployment = registry.copy_of(deployment_id)
    setup, record, found = deployment.setup, deployment.record.as_reported(), []
    if not setup.terms:
        return []
    estimates = deployment.learner.policy.model.fit(record)
    occupancy = record.evidence.visits.sum(axis=(0, 2)) + 1
    gain = estimates.next_step_gain(min(1.0, setup.budget / setup.n_arms)) @ (occupancy / occupancy.sum())
    features = zip(deployment.roster.features.table.items(), setup.features.T, estimates.relevance, strict=False)
    for (name, (kind, values)), column, relevance in features:
        if relevance < LEAST_RELEVANCE:
            continue
        sides = _sides(column, None if kind == "a number" else values)
        means = sorted((float(gain[arms].mean()), text) for text, arms in sides if arms.sum() >= LEAST_ARMS)
        if means and (contrast := means[-1][0] - means[0][0]) > LEAST_CONTRAST * np.abs(gain).mean():
            (least, worst), (most, best) = means[0], means[-1]
            found.append((-contrast, Association(name, best, most, worst, least)))
    return [association for _, association in sorted(found)[:MOST_SHOWN]]
