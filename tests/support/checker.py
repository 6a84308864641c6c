"""The contact rules, checked one step at a time in exact fractions. It shares no code with the guard."""

import math
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction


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

    def spec(self, name):
        shares = {"min_share": float(self.min_share), "max_share": float(self.max_share)}
        return {"id": name, "min_gap": self.min_gap, "max_gap": self.max_gap, "group": self.group, **shares}

    @property
    def period(self):
        return min(math.floor(1 / self.min_share) if self.min_share else math.inf, self.max_gap or math.inf)

    def is_in_arrears(self):
        """Whether the coming step would end a whole period in which it was behind its floor and had no advice."""
        period = math.ceil(1 / self.min_share) if self.min_share else math.inf
        return self.waited + 1 >= period and self.activations < math.floor(self.min_share * (self.steps + 2 - period))

    def may_be_advised(self, step):
        rested = self.last_activated is None or step >= self.last_activated + self.min_gap
        return rested and (self.max_share == 1 or self.activations < math.ceil(self.max_share * (self.steps + 1)))


@dataclass
class Checker:
    arms: dict
    budget: int
    grace: int = 0
    groups: dict = field(default_factory=dict)  # the least and the most per step, by id
    step: int = 0

    def play(self, advice, done, absent=(), budget=None):
        """The limits that this step's advice broke, and the promises that it left unkept."""
        broken, unkept = [], []
        if len(set(advice)) < len(advice) or len(advice) > (self.budget if budget is None else budget):
            broken.append("budget")
        broken += [name for name in advice if name in absent or not self.arms[name].may_be_advised(self.step)]
        given = Counter(self.arms[name].group for name in advice)
        for group, (least, most) in self.groups.items():
            broken += [("max_per_step", group)] * (most is not None and given[group] > most)
            unkept += [("min_per_step", group)] * (given[group] < least)
        for name, arm in self.arms.items():
            if arm.retired:
                broken += [name] * (name in advice)
                continue
            present, counts = name not in absent, name in advice or name in done
            arm.steps += present
            arm.credit += counts
            arm.waited = 0 if counts else arm.waited + present
            arm.gap = 0 if name in done else arm.gap + present
            arm.longest_gap = max(arm.longest_gap, arm.gap)
            if name in done:
                arm.activations, arm.last_activated = arm.activations + 1, self.step
            unkept += [("min_share", name)] * (arm.credit < math.floor(arm.min_share * (arm.steps - self.grace)))
            unkept += [("max_gap", name)] * (arm.max_gap is not None and arm.waited >= arm.max_gap)
        self.step += 1
        return broken, unkept
