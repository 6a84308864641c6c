"""The contact rules, checked one step at a time in exact fractions. It shares no code with the guard."""

import math
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

# The rules that absences and cuts may leave unkept. All others are limits, which always hold.
PROMISES = ("min_share", "max_gap", "min_per_step")


class Fault(NamedTuple):
    rule: str
    of: str | None = None  # an arm or a group


@dataclass
class Arm:
    min_share: Fraction = Fraction(0)
    min_gap: int = 1
    max_gap: int | None = None
    max_share: Fraction = Fraction(1)
    group: str | None = None
    steps: int = 0
    credit: int = 0
    activations: int = 0
    waited: int = 0
    last_activated: int | None = None
    gap: int = 0
    longest_gap: int = 0
    retired: bool = False

    def newcomer_like_it(self):
        return Arm(
            min_share=self.min_share,
            min_gap=self.min_gap,
            max_gap=self.max_gap,
            max_share=self.max_share,
            group=self.group,
        )

    def spec(self, name):
        shares = {"min_share": float(self.min_share), "max_share": float(self.max_share)}
        return {"id": name, "min_gap": self.min_gap, "max_gap": self.max_gap, "group": self.group, **shares}

    @property
    def period(self):
        for_floor = math.floor(1 / self.min_share) if self.min_share else math.inf
        return min(for_floor, self.max_gap or math.inf)

    def is_in_arrears(self):
        """Whether the coming step would end a whole period in which it was behind its floor and had no advice."""
        period = math.ceil(1 / self.min_share) if self.min_share else math.inf
        return self.waited + 1 >= period and self.activations < math.floor(self.min_share * (self.steps + 2 - period))

    def may_be_advised(self, step):
        rested = self.last_activated is None or step >= self.last_activated + self.min_gap
        return rested and (self.max_share == 1 or self.activations < math.ceil(self.max_share * (self.steps + 1)))

    def count_step(self, step, present, advised, activated):
        if present:
            self.steps += 1
            self.waited += 1
            self.gap += 1
        if advised or activated:
            self.credit += 1
            self.waited = 0
        if activated:
            self.activations += 1
            self.last_activated = step
            self.gap = 0
        self.longest_gap = max(self.longest_gap, self.gap)


@dataclass
class Checker:
    arms: dict
    budget: int
    grace: int = 0
    groups: dict = field(default_factory=dict)  # the least and the most per step, by id
    step: int = 0

    def play(self, advice, done, absent=(), budget=None):
        """Count one step, and return the faults of its advice."""
        faults = list(self._faults_of_list(advice, absent, self.budget if budget is None else budget))
        for name, arm in self.arms.items():
            if arm.retired:
                continue
            arm.count_step(self.step, present=name not in absent, advised=name in advice, activated=name in done)
            if arm.credit < math.floor(arm.min_share * (arm.steps - self.grace)):
                faults.append(Fault("min_share", name))
            if arm.max_gap is not None and arm.waited >= arm.max_gap:
                faults.append(Fault("max_gap", name))
        self.step += 1
        return faults

    def _faults_of_list(self, advice, absent, budget):
        if len(set(advice)) < len(advice) or len(advice) > budget:
            yield Fault("budget")
        for name in advice:
            arm = self.arms[name]
            if arm.retired or name in absent:
                yield Fault("available", name)
            if not arm.may_be_advised(self.step):
                yield Fault("min_gap or max_share", name)
        given = Counter(self.arms[name].group for name in advice)
        for group, (least, most) in self.groups.items():
            if most is not None and given[group] > most:
                yield Fault("max_per_step", group)
            if given[group] < least:
                yield Fault("min_per_step", group)
