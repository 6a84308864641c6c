"""What would a roster change for those who are on it already? For each, the fields with their old and new values."""

from typing import Any

import numpy as np

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.deployments.commands.enrolment import Planned
from fairrmab.deployments.log.reading import with_changes
from fairrmab.deployments.standing.lives import life_columns
from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.features import FeatureNames
from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.timeline import Timeline
from fairrmab.engine.arm_columns import is_set
from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.setup import Setup


def _entries(setup: Setup, timeline: Timeline, roster: Roster, features: Floats, arms: Ints) -> list[dict[str, Any]]:
    """A feature's field is named as in `features.age`."""
    columns = life_columns(timeline, roster, arms)
    for name in ARM_FIELDS:
        values = (setup.min_share if name == "min_share" else setup.columns[name])[arms]
        if name in roster.labels:
            columns[name] = [roster.labels[name][number] for number in values.tolist()]
        else:
            columns[name] = [value.item() if is_set(name, value) else None for value in values]
    return [
        {name: values[place] for name, values in columns.items()}
        | {f"features.{name}": value for name, value in roster.features.of_arm(features[place]).items()}
        for place in range(len(arms))
    ]


def _names_after(roster: Roster, planned: Planned) -> Roster:
    """A roster of its own, since the deployment's is shared with readers."""
    event = planned.event
    after = Roster()
    after.ids = [*roster.ids, *event.new_ids]
    after.labels = {field: [*names, *event.new_labels.get(field, ())] for field, names in roster.labels.items()}
    after.features = FeatureNames()
    after.features.extend(roster.features.table)
    after.features.extend(event.new_features)
    return after


def changed_fields(deployment: Deployment, planned: Planned, rows: Ints) -> dict[str, dict[str, list[Any]]]:
    """By id, for these rows of the enrolment."""
    event, dates, setup = planned
    roster, arms = deployment.roster, event.arms[rows]
    old_features = deployment.setup.features[arms]
    new_features = old_features if event.features is None else event.features[rows]
    before = _entries(deployment.setup, deployment.timeline, roster, old_features, arms)
    after = _entries(setup, with_changes(deployment.timeline, dates), _names_after(roster, planned), new_features, arms)
    changes = {}
    for name, old, new in zip(roster.names(np.asarray(arms)), before, after, strict=True):
        moves = {field: [old.get(field), new.get(field)] for field in old | new if old.get(field) != new.get(field)}
        if moves:
            changes[name] = moves
    return changes
