"""How `fair-plus` explores where the classes' chains are mostly learned across gaps between sightings."""

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.follow_ups import Stakes, worth_of_sightings
from fairrmab.engine.estimation.pooled_transitions import normalised
from fairrmab.engine.estimation.pooling import sum_by_label
from fairrmab.engine.estimation.reporting import SEEN_ON_CONTACT
from fairrmab.engine.estimation.sightings import PATH, lengths_of
from fairrmab.engine.models.forecast import Forecast
from fairrmab.engine.models.pooled import steps_left
from fairrmab.engine.record.record import Record

DRAW = 0.3  # of a posterior draw; the bonus explores as well
LATEST_GAPS = 2000


def _class_sizes(record: Record) -> Ints:
    labels = record.setup.class_ranks
    return np.bincount(labels[record.setup.planned], minlength=labels.max() + 1)


def follow_up_chance(record: Record) -> float:
    """That acting shows a state, where there are classes to choose between.

    A late survey shows many states too, but few of its gaps begin with an action.
    """
    if np.count_nonzero(_class_sizes(record)) < 2:
        return 0.0
    came, contacts = record.reporting[SEEN_ON_CONTACT]
    paths = record.evidence.gaps[-LATEST_GAPS:, PATH].copy()
    return float(min(1, came / (contacts + 1e-9)) * (paths >> (lengths_of(paths) - 1) & 1).mean())


def explored_transitions(record: Record, forecast: Forecast) -> Floats:
    """A draw explores as far as follow-ups cannot. Those of an arm that must rest come too late to show much."""
    if forecast.doubt is None:
        return forecast.transitions
    by_follow_ups = follow_up_chance(record) * np.mean(record.setup.layout.limits.min_gap <= 1)
    drawn = forecast.doubt.draw(np.random.default_rng([record.setup.rules.seed, record.step]))
    return normalised(forecast.transitions * np.exp(DRAW * (1 - by_follow_ups) * drawn)[record.setup.class_ranks])


def sighting_worth(record: Record, forecast: Forecast) -> Floats:
    """By the classes' own numbers [class, state when acted on, age]. Empty where no sighting is worth acting for."""
    if forecast.doubt is None or not (chance := follow_up_chance(record)):
        return np.empty(0)
    labels = record.setup.class_ranks
    rewards = sum_by_label(forecast.rewards, labels) / np.bincount(labels)[:, None, None]
    stakes = Stakes(rewards, _class_sizes(record), record.setup.planned_budget, steps_left(record))
    rows = (np.bincount(record.setup.classes) > 0).cumsum() - 1
    return np.asarray(chance * worth_of_sightings(forecast.doubt, stakes)[rows])
