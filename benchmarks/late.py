"""What late facts and people who have left cost, in plain steps of the same deployment or against one without them."""

import json

import numpy as np

from benchmarks.driving import Programme, fresh_server

PEOPLE = 500
LEAVERS = 20_000
WEEKS = (50, 500)


class Turnover(Programme):
    """Each step, the longest enrolled leave and as many join."""

    def __init__(self, name, n_arms, per_step):
        super().__init__(name, n_arms)
        self.per_step = per_step
        self.n_joined = n_arms
        self.lists = []

    def turn_over(self, wire, count):
        newcomers = [f"arm-{n:07}" for n in range(self.n_joined, self.n_joined + count)]
        everyone = self.ids + newcomers
        leavers, self.ids = everyone[:count], everyone[count:]
        arms = [{"id": arm, "min_share": 0.02, "class": f"class {n % 8}"} for n, arm in enumerate(newcomers)]
        arms += [{"id": arm, "retired": True} for arm in leavers]
        wire.send(f"/deployments/{self.name}/arms", json.dumps({"arms": arms}).encode())
        self.n_joined += count

    def week(self, wire):
        """One of its rewards is held back."""
        if self.per_step:
            self.turn_over(wire, self.per_step)
        self.active = self.active[1:]
        seconds, answer = self.decide(wire)
        self.lists.append(answer["activate"])
        return seconds, answer["replanned"]

    def report(self, wire, back, **said):
        body = json.dumps({"step": self.step - back, **said}).encode()
        return wire.send(f"/deployments/{self.name}/feedback", body)[0]


def started(wire, name, weeks, per_step=0, n_arms=PEOPLE):
    programme = Turnover(name, n_arms, per_step)
    wire.send("/deployments", programme.spec())
    for _ in range(weeks):
        programme.week(wire)
    return programme


def plain_step(wire, programme):
    while True:
        seconds, replanned = programme.week(wire)
        if not replanned:
            return seconds


def late_rewards(wire):
    programme = started(wire, "late", 600)
    for back in (2, 300, 590):
        ratios = []
        for _ in range(30):
            step = plain_step(wire, programme)
            ratios.append(programme.report(wire, back, rewards={programme.lists[-back][0]: 0.5}) / step)
        print(f"A reward {back} steps late takes {np.median(ratios):.2f} plain steps")


def corrections(wire):
    programme = started(wire, "corrected", 520, per_step=20, n_arms=2000)
    for back in WEEKS:
        ratios = []
        for _ in range(7):
            step, _ = programme.week(wire)
            seconds = programme.report(wire, back, outcomes={programme.lists[-back][0]: False}, correct=True)
            ratios.append((seconds / step, seconds))
        steps, seconds = np.median(ratios, axis=0)
        print(f"With weekly turnover, correcting a call {back} weeks back takes {steps:.1f} steps, {seconds:.2f} s")


def leavers(wire):
    without = started(wire, "without", 0)
    beside = started(wire, "beside", 0)
    for _ in range(LEAVERS // PEOPLE):
        beside.turn_over(wire, PEOPLE)
        for programme in (without, beside):
            programme.week(wire)
    pair = (without, beside)
    steps = np.median([[plain_step(wire, programme) for programme in pair] for _ in range(200)], axis=0)
    reports = []
    for _ in range(40):
        reports.append([wire.send(f"/deployments/{one.name}/report?from={one.step - 13}")[0] for one in pair])
        for programme in pair * 3:
            programme.week(wire)
    report = np.median(reports, axis=0)
    print(
        f"With {LEAVERS:,} leavers beside {PEOPLE} people, a step takes {steps[1] / steps[0]:.2f}x, "
        f"and a quarter's report {report[1] / report[0]:.2f}x"
    )


def whole_reports(wire):
    pair = [started(wire, f"weeks-{weeks}", weeks, per_step=10) for weeks in WEEKS]
    paths = [f"/deployments/{programme.name}/report" for programme in pair]
    short, long = np.median([[wire.send(path)[0] for path in paths] for _ in range(5)], axis=0)
    print(
        f"With turnover, a whole report of {WEEKS[1]} weeks takes {long:.2f} s, {long / short:.1f}x one of {WEEKS[0]}"
    )


def main():
    with fresh_server() as (_, wire):
        for measure in (late_rewards, corrections, leavers, whole_reports):
            measure(wire)
