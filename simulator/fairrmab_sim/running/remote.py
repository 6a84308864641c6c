"""An adviser that asks a running service, through the public client.

It makes a deployment for the trial, and translates between the simulator's positions of arms and their ids. A service
decides no step of the future. So where a world has a calendar, its steps become the days up to yesterday.
"""

import math
import re
import secrets
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from fairrmab.client import Client
from fairrmab.engine.arrays import AnyArray, Floats, Ints
from fairrmab.engine.record.evidence import History
from fairrmab.engine.record.row import Observation
from fairrmab.files.writing import text_cell
from fairrmab_sim.running.local import Books
from fairrmab_sim.worlds.stays import FOR_GOOD
from fairrmab_sim.worlds.world import World


def _deployment_id(world: World, policy: str) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "-", world.name)[:100]
    return f"{name}-{policy}-{secrets.token_hex(4)}"


class RemoteAdviser:
    def __init__(self, world: World, policy: str, seed: int, client: Client) -> None:
        self.world = world
        self.policy = policy
        self.ids = np.array(world.arm_ids, object)
        self.positions = {name: position for position, name in enumerate(world.arm_ids)}
        self.step = 0
        self.first_day = datetime.now(UTC).date() - timedelta(world.steps)
        rules = world.rules(seed)
        state_rewards = None
        if rules.state_rewards is not None:
            state_rewards = {str(state): reward for state, reward in enumerate(rules.state_rewards)}
        self.deployment = client.create(
            _deployment_id(world, policy),
            budget=world.budget,
            states=world.n_states,
            arms=self._specs(np.arange(world.n_founders)),
            policy=policy,
            episode_length=rules.episode_length,
            grace=rules.grace,
            seed=seed,
            reward_range=rules.reward_range,
            passive_rewards=rules.passive_rewards,
            state_rewards=state_rewards,
            calendar=self._calendar() if world.has_a_calendar else None,
            **world.settings,
        )

    def _day(self, step: int) -> date:
        return self.first_day + timedelta(step)

    def _calendar(self) -> dict[str, Any]:
        closed = [self._day(step) for step in self.world.holidays]
        return {"every": "day", "start": self.first_day, "closed": closed, "end": self._day(self.world.steps - 1)}

    def _specs(self, arms: Ints) -> list[dict[str, Any]]:
        world = self.world
        fields: dict[str, Any] = {"id": self.ids, **world.roster}
        if self.policy == "fair-index":
            fields |= {"transitions": world.transitions, "rewards": world.rewards}
        if world.features and self.policy == "fair-plus":
            fields["features"] = world.features
        if world.stays:
            fields["joined"] = [self._day(step) for step in world.stays.first.tolist()]
            fields["until"] = [self._day(step) if step < FOR_GOOD else None for step in world.stays.last.tolist()]
        return [{name: values[arm] for name, values in fields.items()} for arm in arms]

    def _by_id(self, values: AnyArray, known: AnyArray) -> dict[str, Any]:
        arms = np.flatnonzero(known)
        return dict(zip(self.ids[arms].tolist(), values[arms].tolist(), strict=True))

    def _ids_of(self, arms: Ints | None) -> list[str] | None:
        return None if arms is None else self.ids[arms].tolist()

    def enrol(self, arms: Ints) -> None:
        self.deployment.add_arms(self._specs(arms))

    def retire(self, arms: Ints) -> None:
        for name in self.ids[arms]:
            self.deployment.retire_arm(name)

    def learn_history(self, history: History) -> None:
        cells = [text_cell(name) for name in self.ids]
        columns = (history.steps, history.arms, history.states, history.actions, history.rewards)
        lines = ["step,arm,state,action,reward\n"]
        for step, arm, state, action, reward in zip(*(column.tolist() for column in columns), strict=True):
            lines.append(f"{step},{cells[arm]},{state},{action},{'' if math.isnan(reward) else reward}\n")
        self.deployment.import_history("".join(lines).encode())

    def decide(self, observation: Observation) -> Ints:
        states = observation.states
        rewards = observation.rewards
        observed = observation.observed
        decision = self.deployment.decide(
            self._by_id(states, states >= 0),
            None if rewards is None else self._by_id(rewards, ~np.isnan(rewards)),
            activated=self._ids_of(observation.activated),
            unavailable=self._ids_of(observation.unavailable),
            step=self.step,
            budget=observation.budget,
            observed=None if observed is None else self._by_id(observed, observed >= 0),
        )
        self.step += 1
        return np.array([self.positions[name] for name in decision["activate"]], np.int64)

    def finish(self, rewards: Floats | None) -> Books:
        if rewards is not None:
            self.deployment.feedback(self.step - 1, self._by_id(rewards, ~np.isnan(rewards)))
        counted: dict[str, int] = {}
        cursor = None
        while True:
            page = self.deployment.metrics(cursor=cursor)
            counted |= {arm["id"]: arm["activations"] for arm in page["arms"]}
            cursor = page["next_cursor"]
            if cursor is None:
                break
        activations = np.array([counted[name] for name in self.ids[: len(counted)]])
        return Books(activations, page["total_reward"])
