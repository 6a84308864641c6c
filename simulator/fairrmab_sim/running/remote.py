"""A trial's adviser that is a running service."""

import math
import re
import secrets
from typing import Any

import numpy as np

from fairrmab.client import Client
from fairrmab.engine.arrays import AnyArray, Floats, Ints
from fairrmab.engine.record.evidence import History
from fairrmab.engine.record.row import Observation
from fairrmab.files.writing import text_cell
from fairrmab_sim.worlds.world import World


class RemoteAdviser:
    def __init__(self, world: World, policy: str, seed: int, client: Client) -> None:
        self.world, self.policy, rules = world, policy, world.rules(seed)
        self.ids = np.array(world.arm_ids, object)
        self.positions = {name: position for position, name in enumerate(world.arm_ids)}
        self.deployment = client.create(
            f"{re.sub(r'[^A-Za-z0-9]+', '-', world.name)[:100]}-{policy}-{secrets.token_hex(4)}",
            budget=world.budget,
            states=world.n_states,
            arms=self._specs(np.arange(world.n_founders)),
            policy=policy,
            episode_length=rules.episode_length,
            grace=rules.grace,
            seed=seed,
            reward_range=rules.reward_range,
            passive_rewards=rules.passive_rewards,
            state_rewards=rules.state_rewards and {str(state): r for state, r in enumerate(rules.state_rewards)},
            **world.settings,
        )

    def _specs(self, arms: Ints) -> list[dict[str, Any]]:
        world = self.world
        model = {"transitions": world.transitions, "rewards": world.rewards} if self.policy == "fair-index" else {}
        fields: dict[str, Any] = {"id": self.ids, **world.roster, **model}
        if world.features and self.policy == "fair-plus":
            fields["features"] = world.features
        return [{name: values[n] for name, values in fields.items()} for n in arms]

    def _by_name(self, values: AnyArray, known: AnyArray) -> dict[str, Any]:
        arms = np.flatnonzero(known)
        return dict(zip(self.ids[arms].tolist(), values[arms].tolist(), strict=True))

    def _names(self, arms: Ints | None) -> list[str] | None:
        return None if arms is None else self.ids[arms].tolist()

    def enrol(self, arms: Ints) -> None:
        self.deployment.add_arms(self._specs(arms))

    def retire(self, arms: Ints) -> None:
        for name in self.ids[arms]:
            self.deployment.retire_arm(name)

    def learn_history(self, history: History) -> None:
        cells = [text_cell(name) for name in self.ids]
        rows = (
            f"{step},{cells[arm]},{state},{action},{'' if math.isnan(reward) else reward}\n"
            for arm, step, state, action, reward in zip(*(column.tolist() for column in history[:5]), strict=True)
        )
        self.deployment.import_history("".join(["step,arm,state,action,reward\n", *rows]).encode())

    def decide(self, observation: Observation) -> Ints:
        states, rewards, observed = observation.states, observation.rewards, observation.observed
        decision = self.deployment.decide(
            self._by_name(states, states >= 0),
            None if rewards is None else self._by_name(rewards, ~np.isnan(rewards)),
            activated=self._names(observation.activated),
            unavailable=self._names(observation.unavailable),
            budget=observation.budget,
            observed=None if observed is None else self._by_name(observed, observed >= 0),
        )
        return np.array([self.positions[name] for name in decision["activate"]], np.int64)

    def finish(self, rewards: Floats | None) -> tuple[Ints, float]:
        if rewards is not None:
            self.deployment.feedback(self.deployment.next_step - 1, self._by_name(rewards, ~np.isnan(rewards)))
        counted: dict[str, int] = {}
        cursor = None
        while True:
            page = self.deployment.metrics(cursor=cursor)
            counted |= {arm["id"]: arm["activations"] for arm in page["arms"]}
            if (cursor := page["next_cursor"]) is None:
                return np.array([counted[name] for name in self.ids[: len(counted)]]), page["total_reward"]
