"""What people's dates add to a step, and what periods without a list add to a reading."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np

from benchmarks.driving import Programme, fresh_server
from benchmarks.rules import medians

STEPS = 50
YEARS_STOPPED = 10
STAY = 40
STAY_STEPS = 16  # that are run


def days_ago(days):
    return str(datetime.now(UTC).date() - timedelta(int(days)))


class Dated(Programme):
    """Everyone has joined, will leave, and is away for a while. Some of them leave or are away in every step."""

    def spec(self):
        spec = json.loads(super().spec())
        for arm in spec["arms"]:
            joined, until, away = self.rng.integers(1000, size=3)
            arm["joined"] = days_ago(STEPS + joined)
            arm["until"] = days_ago(STEPS - until)
            arm["away"] = [{"from": days_ago(STEPS - away), "to": days_ago(STEPS - away - 14)}]
        return json.dumps(spec | {"calendar": {"every": "day", "start": days_ago(STEPS)}}).encode()


class Passing(Programme):
    """Each stays for 40 steps. Nobody leaves within the run, so that every step has as many as a plain one."""

    def spec(self):
        spec = json.loads(super().spec())
        for arm in spec["arms"]:
            joined = self.rng.integers(STAY - STAY_STEPS)
            arm |= {"joined": days_ago(STEPS + joined), "until": days_ago(STEPS + joined - STAY + 1)}
        return json.dumps(spec | {"calendar": {"every": "day", "start": days_ago(STEPS)}}).encode()


class Stopped(Programme):
    def spec(self):
        calendar = {"every": "day", "start": days_ago(365 * YEARS_STOPPED + STEPS)}
        return json.dumps(json.loads(super().spec()) | {"calendar": calendar}).encode()


def first_reading(wire, n_arms):
    """Each is of a step that has just been decided, so nothing is cached."""
    programme = Stopped(f"stopped-{n_arms}", n_arms)
    wire.send("/deployments", programme.spec())
    ratios = []
    for _ in range(STEPS):
        seconds, answer = programme.decide(wire)
        reading, _ = wire.send(f"/metrics?deployment={programme.name}&limit=100")
        if not answer["replanned"]:
            ratios.append(reading / seconds)
    print(
        f"/metrics of {n_arms:,} arms, {YEARS_STOPPED} years after the last daily list: {np.median(ratios):.2f} steps"
    )


def main():
    plain, dated = medians([(Programme, 100_000), (Dated, 100_000)], STEPS)
    print(
        f"With dates on all of 100,000 arms, a plain step takes {dated[0] / plain[0]:.2f}x, "
        f"and one that re-solves {dated[1] / plain[1]:.2f}x"
    )
    plain, passing = medians([(Programme, 100_000), (Passing, 100_000)], STAY_STEPS)
    print(f"With stays of {STAY} steps, a step that re-solves takes {passing[1] / plain[1]:.2f}x")
    with fresh_server() as (_, wire):
        for n_arms in (300, 100_000):
            first_reading(wire, n_arms)
