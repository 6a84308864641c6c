"""A deployment in memory: its settings, the names of its arms, and its learner."""

from collections.abc import Collection
from dataclasses import fields
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np

from fairrmab.engine.arrays import AnyArray, Ints
from fairrmab.engine.learner import Learner
from fairrmab.engine.memory import Memory, Plan, Rules
from fairrmab.engine.policies import POLICIES
from fairrmab.errors import Invalid, NotFound, quoted
from fairrmab.store.journal import Charter, Head

_BYTES_PER_NAME = 250  # the text, its places in the list and the dictionary, and its row of the published standing
_BYTES_PER_DEPLOYMENT = 20_000


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


class Settings:
    """What never changes."""

    def __init__(self, charter: Charter) -> None:
        stored = charter.settings
        self.id, self.digest, self.created_at = charter.id, charter.digest, timestamp(charter.created_at)
        self.policy: str = stored["policy"]
        self.states: list[str] = stored["states"]
        self.rules = Rules(
            n_states=len(self.states),
            episode_length=stored["episode_length"],
            grace=stored["grace"],
            epsilon=stored["epsilon"],
            seed=stored["seed"],
            reward_range=tuple(stored["reward_range"]),
            passive_rewards=stored["passive_rewards"],
            state_rewards=stored["state_rewards"] and tuple(stored["state_rewards"]),
        )

    @cached_property
    def state_codes(self) -> dict[str, int]:
        return {label: code for code, label in enumerate(self.states)}

    @cached_property
    def state_bytes(self) -> dict[str | int | None, int]:
        """Each way that a request may spell a state, and its code as an unsigned byte."""
        codes: dict[str | int | None, int] = {None: 255}
        for label, code in self.state_codes.items():
            codes[label] = code
            if label.removeprefix("-").isdecimal() and str(int(label)) == label:
                codes[int(label)] = code
        return codes


class Roster:
    """Names by position. Both lists only ever grow, so readers may share them without a lock."""

    def __init__(self, ids: list[str], class_names: list[str | None]) -> None:
        self.ids, self.class_names = ids, class_names
        self.positions = dict(zip(ids, range(len(ids)), strict=True))

    def extend(self, ids: list[str], class_names: list[str]) -> None:
        self.positions.update(zip(ids, range(len(self.ids), len(self.ids) + len(ids)), strict=True))
        self.ids += ids
        self.class_names += class_names

    def locate(self, names: Collection[str], field: str) -> Ints:
        # Most schedulers send the whole roster in its own order, and comparing is cheaper than hashing.
        if len(names) == len(self.ids) and list(names) == self.ids:
            return np.arange(len(names))
        try:
            return np.fromiter(map(self.positions.__getitem__, names), np.int64, len(names))
        except KeyError as error:
            raise Invalid(f"{field}: there is no arm {quoted(error.args[0])}. Check the id, or add the arm.") from None

    def position_of(self, name: str) -> int:
        if name not in self.positions:
            raise NotFound(f"There is no arm {quoted(name)} in this deployment.")
        return self.positions[name]

    def names(self, arms: Ints) -> list[str]:
        return list(map(self.ids.__getitem__, arms.tolist()))


class Deployment:
    def __init__(self, settings: Settings, roster: Roster, memory: Memory, head: Head) -> None:
        self.settings, self.roster, self.memory, self.head = settings, roster, memory, head
        self.learner = Learner(memory, POLICIES[settings.policy])

    def snapshot(self) -> dict[str, Any]:
        """The field names of Memory and Plan are part of the stored format."""
        stored = {name: value for name, value in vars(self.memory).items() if name not in ("rules", "plan")}
        if self.memory.plan:
            stored.update((f"plan.{name}", value) for name, value in vars(self.memory.plan).items())
        return stored | {"ids": self.roster.ids, "class_names": self.roster.class_names}

    @classmethod
    def restore(cls, settings: Settings, stored: dict[str, Any], head: Head) -> "Deployment":
        roster = Roster(stored.pop("ids"), stored.pop("class_names"))
        plan = None
        if "plan.index" in stored:
            plan = Plan(**{field.name: stored.pop(f"plan.{field.name}") for field in fields(Plan)})
        return cls(settings, roster, Memory(settings.rules, plan=plan, **stored), head)

    @property
    def approximate_bytes(self) -> int:
        memory = self.memory
        arrays: list[AnyArray] = [memory.ledger, memory.tallies, memory.reward_sums, memory.belief]
        arrays.append(memory.known_transitions)
        if memory.plan:
            arrays += [memory.plan.index, memory.plan.prior]
        return _BYTES_PER_DEPLOYMENT + _BYTES_PER_NAME * memory.n_arms + sum(array.nbytes for array in arrays)
