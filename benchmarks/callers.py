"""What a team of callers adds to a step, and how often leave makes someone late who need not be."""

import json

from benchmarks.calendars import STEPS, days_ago
from benchmarks.driving import Programme
from benchmarks.rules import medians
from tests.support.teams import leave_shortfalls

CALLERS = 200
DISTRICTS = 40
LANGUAGES = 4
LEAVE_CASES = 1000


class WithCallers(Programme):
    """Each caller serves two neighbouring districts, in three of the four languages."""

    def spec(self):
        spec = json.loads(super().spec())
        for arm in spec["arms"]:
            arm["group"] = f"d{self.rng.integers(DISTRICTS)}"
            arm["features"] = {"language": f"l{self.rng.integers(LANGUAGES)}"}
        callers = []
        for n in range(CALLERS):
            districts = [f"d{(n + step) % DISTRICTS}" for step in range(2)]
            languages = [f"l{k}" for k in range(LANGUAGES) if k != n // DISTRICTS % LANGUAGES]
            serves = {"group": districts, "language": languages}
            callers.append({"id": f"c{n}", "capacity": spec["budget"] // CALLERS, "serves": serves})
        groups = [{"id": f"d{n}"} for n in range(DISTRICTS)]
        return json.dumps(spec | {"groups": groups, "callers": callers}).encode()


class WithLeave(WithCallers):
    """Everyone is promised a call in 20 steps, and each caller is away for ten."""

    def spec(self):
        spec = json.loads(super().spec())
        for caller in spec["callers"]:
            first = STEPS - self.rng.integers(2 * STEPS)
            caller["away"] = [{"from": days_ago(first), "to": days_ago(first - 9)}]
        return json.dumps(spec | {"max_gap": 20, "calendar": {"every": "day", "start": days_ago(STEPS)}}).encode()


def main():
    plain, *teams = medians([(kind, 100_000) for kind in (Programme, WithCallers, WithLeave)], STEPS)
    for name, team in zip(("", ", a max_gap and leave"), teams, strict=True):
        print(
            f"With {CALLERS} callers for 100,000 arms{name}, a plain step takes {team[0] / plain[0]:.2f}x, "
            f"and one that re-solves {team[1] / plain[1]:.2f}x"
        )
    short = leave_shortfalls(LEAVE_CASES)
    print(f"Of {LEAVE_CASES:,} small teams whose leave need make nobody late, it does in {len(short)}")
