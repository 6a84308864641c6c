"""Everything that can happen to a deployment. `codec.py` says how each is stored.

Applying an event never asks the policy: a step carries its answer, and every new plan is stored in a snapshot.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairrmab.deployments.state.deployment import Deployment
from fairrmab.deployments.state.features import Added
from fairrmab.deployments.state.settings import changed_rules
from fairrmab.engine.arm_columns import Columns
from fairrmab.engine.arrays import AnyArray, Codes, Floats, Ints, Mask
from fairrmab.engine.evidence import Rewarded, Sightings
from fairrmab.engine.learner import Enrolment, History, Observation

SIGHTING_ARRAYS = ("arms", "states", "states_before", "paths_before", "states_after", "paths_after")


class Event:
    def apply(self, deployment: Deployment) -> None:
        raise NotImplementedError


def mask_of(arms: Ints, n_arms: int) -> Mask:
    mask = np.zeros(n_arms, np.bool_)
    mask[arms] = True
    return mask


@dataclass
class Decided(Event):
    step: int
    states: Codes
    observed: Codes | None  # of the step before
    rewarded: Mask  # the arms with a reward for the step before
    rewards: Floats  # theirs, in roster order
    activated: Mask | None  # in the step before, where reported
    unavailable: Mask | None
    budget: int
    usual_budget: int
    activate: Mask
    forced: Mask
    rules: Codes | None  # the one that chose each arm or held it back; None where only floors did
    replanned: bool

    def earlier_rewards(self) -> Floats:
        rewards = np.full(len(self.states), np.nan)
        rewards[self.rewarded] = self.rewards
        return rewards

    def observation(self) -> Observation:
        activated, unavailable = (None if m is None else np.flatnonzero(m) for m in (self.activated, self.unavailable))
        return Observation(self.states, self.earlier_rewards(), activated, unavailable, self.budget, self.observed)

    def apply(self, deployment: Deployment) -> None:
        deployment.learner.replay(self.observation(), np.flatnonzero(self.activate))


@dataclass
class Credited(Event):
    """Late rewards, with the states and actions of their own step, and late states."""

    step: int
    arms: Ints
    states: Codes
    actions: Codes
    rewards: Floats
    # Empty, or the arrays of `Sightings`, and those arms' `actions` and the `rewards` that they already had.
    seen: dict[str, AnyArray]

    def apply(self, deployment: Deployment) -> None:
        if seen := self.seen:
            sightings = Sightings(self.step, *(seen[name] for name in SIGHTING_ARRAYS))
            deployment.learner.sight(
                sightings, Rewarded(seen["arms"], seen["states"], seen["actions"], seen["rewards"])
            )
        deployment.learner.credit_late(self.step, self.arms, self.states, self.actions, self.rewards)


@dataclass
class Enrolled(Event):
    new_ids: list[str]
    new_labels: dict[str, list[str]]
    arms: Ints
    columns: Columns
    transitions: Floats | None
    rewards: Floats | None
    features: Floats | None  # all those of the arms, if any were given
    new_features: Added

    def apply(self, deployment: Deployment) -> None:
        deployment.roster.extend(self.new_ids, self.new_labels)
        names = deployment.roster.features
        names.extend(self.new_features)
        deployment.learner.enrol(
            Enrolment(self.arms, self.columns, self.transitions, self.rewards, self.features, names.is_text)
        )


@dataclass
class Retired(Event):
    arms: Ints

    def apply(self, deployment: Deployment) -> None:
        deployment.learner.retire(self.arms)


@dataclass
class Changed(Event):
    budget: int
    rules: dict[str, Any]  # those that differ, as `plain_rules` gives them

    def apply(self, deployment: Deployment) -> None:
        rules = changed_rules(deployment.settings.rules, self.rules)
        deployment.settings = replace(deployment.settings, rules=rules)
        deployment.roster.add_groups(rules.groups)
        deployment.learner.change(self.budget, rules)


@dataclass
class Imported(Event):
    """History rows. One that is not `new` came in an earlier file, and is here for the transition that it now has."""

    series: str
    dated: bool  # whether steps are seconds since 1970
    step_length: int  # in the steps' own unit; 0 while no arm has two dates
    new: Mask
    arms: Ints
    steps: Ints
    states: Codes
    actions: Codes
    rewards: Floats
    next_states: Codes
    ages: Ints | None  # see `History`
    gaps: Ints | None
    series_number: int

    def apply(self, deployment: Deployment) -> None:
        rewards = np.where(self.new, self.rewards, np.nan)
        history = History(self.arms, self.steps, self.states, self.actions, rewards, self.next_states)
        deployment.learner.learn_history(history._replace(ages=self.ages, gaps=self.gaps, series=self.series_number))
