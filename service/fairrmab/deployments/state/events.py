"""Everything that can happen to a deployment. `codec.py` says how each is stored.

Applying an event never asks the policy: a step carries its answer, and every new plan is stored beside it.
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
from fairrmab.engine.learner import Enrolment, History, Observation, Replan
from fairrmab.files.upload import Mappings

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

    def apply(self, deployment: Deployment, replan: Replan | None = None) -> None:
        deployment.learner.replay(self.observation(), np.flatnonzero(self.activate), replan)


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
    activated: Mask | None  # only while the step is the latest

    def apply(self, deployment: Deployment) -> None:
        if self.activated is not None:
            deployment.learner.report_activated(np.flatnonzero(self.activated))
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
    sides: Codes | None = None  # under a holdout

    def apply(self, deployment: Deployment) -> None:
        deployment.roster.extend(self.new_ids, self.new_labels)
        names = deployment.roster.features
        names.extend(self.new_features)
        deployment.learner.enrol(
            Enrolment(self.arms, self.columns, self.transitions, self.rewards, self.features, names.is_text, self.sides)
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
    sides: Codes | None = None  # of the enrolled arms, where a holdout begins

    def apply(self, deployment: Deployment) -> None:
        rules = changed_rules(deployment.settings.rules, self.rules)
        deployment.settings = replace(deployment.settings, rules=rules)
        deployment.roster.add_groups(rules.groups)
        deployment.learner.change(self.budget, rules, self.sides)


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
    # The file itself, so that it can be read again once an earlier one is withdrawn.
    own: dict[str, AnyArray]  # its rows; empty where they are the `new` ones
    asked_length: int  # of a step, or 0
    digest: str  # of its rows

    @property
    def n_transitions(self) -> int:
        return int(((self.states >= 0) & (self.next_states >= 0)).sum())

    def apply(self, deployment: Deployment) -> None:
        if not self.new.any():
            return
        rewards = np.where(self.new, self.rewards, np.nan)
        history = History(self.arms, self.steps, self.states, self.actions, rewards, self.next_states)
        deployment.learner.learn_history(history._replace(ages=self.ages, gaps=self.gaps, series=self.series_number))


@dataclass
class Remembered(Event):
    """How one kind of file is to be read from now on."""

    file_kind: str
    columns: dict[str, str]
    values: dict[str, dict[str, str]]
    step: int | None  # of the sheet that it came with

    def apply(self, deployment: Deployment) -> None:
        deployment.mappings = deployment.mappings | {self.file_kind: Mappings(self.columns, self.values)}


@dataclass
class Erased(Event):
    arm: int

    def apply(self, deployment: Deployment) -> None:
        deployment.roster.erased.append(self.arm)
        if deployment.memory.enrolled[self.arm]:
            deployment.learner.retire(np.array([self.arm]))


class Marker(Event):
    """It bears on earlier events, and `rebuilding.py` gives it its effect. In its own place it does nothing."""

    def apply(self, deployment: Deployment) -> None:
        pass


class Void(Marker):
    """What is left of an event that was taken back."""


@dataclass
class TakenBack(Marker):
    step: int


@dataclass
class Withdrawn(Marker):
    revision: int  # of the import


@dataclass
class Corrected(Marker):
    """Other values for some that earlier events gave for a step. NaN and UNOBSERVED take one away."""

    step: int
    rewarded_arms: Ints
    rewards: Floats
    seen_arms: Ints
    states: Codes
    activated: Mask | None

    def _rewards(self, arms: Ints, rewards: Floats) -> tuple[Ints, Floats]:
        rewards, (_, theirs, ours) = rewards.copy(), np.intersect1d(arms, self.rewarded_arms, return_indices=True)
        rewards[theirs] = self.rewards[ours]
        return arms[~np.isnan(rewards)], rewards[~np.isnan(rewards)]

    def _states(self, arms: Ints, states: Codes) -> Codes:
        states, (_, theirs, ours) = states.copy(), np.intersect1d(arms, self.seen_arms, return_indices=True)
        states[theirs] = np.where(states[theirs] >= 0, self.states[ours], states[theirs])
        return states

    def _activated(self, stored: Mask | None, n_arms: int) -> Mask | None:
        return stored if self.activated is None else self.activated[:n_arms]

    def amend(self, event: Event) -> Event:
        """The earlier event as it should have been. Of late feedback, only what was reported is kept right."""
        if isinstance(event, Decided) and event.step == self.step:
            return replace(event, states=self._states(np.arange(len(event.states)), event.states))
        if isinstance(event, Decided) and event.step == self.step + 1:
            n_arms, (arms, rewards) = len(event.states), self._rewards(np.flatnonzero(event.rewarded), event.rewards)
            observed = None if event.observed is None else self._states(np.arange(n_arms), event.observed)
            activated = self._activated(event.activated, n_arms)
            return replace(
                event, observed=observed, rewarded=mask_of(arms, n_arms), rewards=rewards, activated=activated
            )
        if isinstance(event, Credited) and event.step == self.step:
            arms, rewards = self._rewards(event.arms, event.rewards)
            seen = event.seen and event.seen | {"states": self._states(event.seen["arms"], event.seen["states"])}
            activated = None if event.activated is None else self._activated(event.activated, len(event.activated))
            return replace(event, arms=arms, rewards=rewards, seen=seen, activated=activated)
        return event
