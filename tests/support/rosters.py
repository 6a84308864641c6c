"""Random rosters at the edge of what the API promises to admit."""

import math
from collections import Counter
from fractions import Fraction

from tests.support.checker import Arm, Checker


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _capped_arm(rng, group, denominator):
    floor = Fraction(int(pick(rng, 0, 1, rng.integers(denominator + 1), rng.integers(denominator + 1))), denominator)
    cap = pick(rng, floor, floor, min(1, floor + Fraction(int(rng.integers(1, 4)), denominator)), Fraction(1))
    return Arm(floor, max_share=Fraction(cap), group=group)


def with_caps_and_groups(rng):
    """Floors meet caps, minimums use up the caps, and the budget has nothing or little to spare."""
    denominator = pick(rng, 2, 3, 7, 10, 12, 17, 50)
    arms = []
    groups = {}
    budget = 0
    for group in [None, "a", "b"][: rng.integers(1, 4)]:
        own = [_capped_arm(rng, group, denominator) for _ in range(rng.integers(1, 9))]
        rest_of_lane = -sum(arm.min_share for arm in own) % 1
        if rest_of_lane and rng.random() < 0.6:
            own.append(Arm(rest_of_lane, max_share=rest_of_lane, group=group))
        floors = math.ceil(sum(arm.min_share for arm in own))
        least = 0
        if group:
            caps = math.floor(sum(arm.max_share for arm in own))
            least = pick(rng, 0, caps, caps, int(rng.integers(caps + 1)))
            groups[group] = (least, pick(rng, None, max(least, floors), max(least, floors) + 1))
        arms += own
        budget += max(least, floors)
    budget = max(1, budget + pick(rng, 0, 0, 0, 2))
    return Checker(_named(arms), budget, grace=pick(rng, 0, 0, 1, 5), groups=groups)


def arm_with_floor(rng):
    return Arm(Fraction(int(rng.integers(1, 11)), pick(rng, 10, 12, 37)))


def with_floors_alone(rng):
    """Many small floors that fall due together, which a lazy guard would leave to the last steps."""
    arms = [Arm() for _ in range(5)]
    arms += [Arm(Fraction(1, 25)) for _ in range(rng.integers(20, 80))]
    arms.append(arm_with_floor(rng))
    return Checker(_named(arms), math.ceil(sum(arm.min_share for arm in arms)), grace=pick(rng, 0, 0, 3))


def _rate(min_share, max_gap):
    return max(min_share, Fraction(1, max_gap) if max_gap else 0)


def arm_with_gaps(rng, group=None):
    """The longest rest and the lowest cap that its rate allows."""
    max_gap = pick(rng, None, int(rng.integers(2, 7)), int(rng.integers(2, 30)))
    floor = pick(rng, Fraction(0), Fraction(1, int(rng.integers(2, 20))), Fraction(int(rng.integers(1, 51)), 100))
    rate = _rate(floor, max_gap)
    if not rate:
        return Arm(min_gap=int(rng.integers(1, 5)), group=group)
    rest = math.floor(1 / (2 * rate))
    min_gap = pick(rng, rest, rest, 1)
    cap = pick(rng, 2 * rate, 2 * rate, Fraction(1))
    return Arm(min_share=floor, min_gap=min_gap, max_gap=max_gap, max_share=cap, group=group)


def least_budget_for_gaps(arms):
    return max(1, math.ceil(2 * sum(_rate(arm.min_share, arm.max_gap) for arm in arms)))


def with_gaps(rng):
    models = [arm_with_gaps(rng) for _ in range(rng.integers(1, 8))]
    arms = [pick(rng, *models).newcomer_like_it() for _ in range(rng.integers(1, 25))]
    return Checker(_named(arms), least_budget_for_gaps(arms), grace=pick(rng, 0, 0, 1, 5))


def with_everything(rng):
    """Beyond what is promised, so it may be refused. Its budget is for the caller to find."""
    arms = [arm_with_gaps(rng, pick(rng, None, "a", "a", "b")) for _ in range(rng.integers(10, 40))]
    for arm in arms[::2]:
        longest = math.floor(1 / (arm.min_share or Fraction(1, 4)))
        arm.min_gap = min(arm.max_gap or 6, longest, pick(rng, 2, 3, longest))
    groups = {group: (int(rng.integers(4)), pick(rng, None, int(rng.integers(4, 12)))) for group in "ab"}
    return Checker(_named(arms), 1, grace=pick(rng, 0, 3), groups=groups)


def _cadence_at_full_load(rng, group):
    """Its arms, and their lanes. The period may be a floor's or a gap's, and the pause a rest's or a cap's."""
    period = int(rng.integers(1, 11))
    pause = pick(rng, 1, period, int(rng.integers(1, period + 1)))
    lanes = int(rng.integers(1, 4))
    floor, max_gap = pick(
        rng,
        (Fraction(0), period),
        (Fraction(1, period), period),
        (Fraction(1, period), period + 3),
        (Fraction(1, 2 * period), period),
        (Fraction(2, 2 * period + 1), None),
    )
    min_gap, cap = pick(rng, (pause, Fraction(1)), (pause, Fraction(1)), (1, Fraction(1, pause)))
    count = lanes * period - pick(rng, 0, 0, int(rng.integers(period)))
    arms = [Arm(min_share=floor, min_gap=min_gap, max_gap=max_gap, max_share=cap, group=group) for _ in range(count)]
    return arms, lanes


def at_full_load(rng):
    """A plain rota for each cadence takes every place, or all but one."""
    arms = []
    lanes = Counter()
    for _ in range(pick(rng, 1, 1, 2, 3, 5)):
        group = pick(rng, None, None, "a", "b")
        own, own_lanes = _cadence_at_full_load(rng, group)
        arms += own
        lanes[group] += own_lanes
    groups = {group: (0, lanes[group] + pick(rng, 0, 0, 1)) for group in lanes if group}
    return Checker(_named(arms), lanes.total() + pick(rng, 0, 0, 0, 1), grace=pick(rng, 0, 0, 4), groups=groups)


def _arm_with_period(rng, period):
    floor, max_gap = pick(rng, *[(0, period)] * 3, (Fraction(1, period), period + 2), (Fraction(1, period), None))
    return Arm(Fraction(floor), max_gap=max_gap)


def in_a_chain(rng):
    """Periods that divide one another, and take every place or all but a turn or two."""
    periods = [int(rng.integers(1, 5))]
    for _ in range(rng.integers(1, 4)):
        periods.append(periods[-1] * pick(rng, 2, 2, 3))
    budget = int(rng.integers(1, 4))
    arms = [Arm(max_gap=periods[-1])]
    left = budget - Fraction(1, periods[-1])
    for period in periods:
        most = math.floor(left * period)
        count = max(0, most - pick(rng, 0, 0, 1, 2)) if period == periods[-1] else int(rng.integers(most + 1))
        arms += [_arm_with_period(rng, period) for _ in range(count)]
        left -= Fraction(count, period)
    return Checker(_named(rng.permutation(arms)), budget, grace=pick(rng, 0, 0, 3))


def with_any_periods(rng):
    """They fit only rounded down, and some rest. Its budget is for the caller to find."""
    rest = pick(rng, 1, 1, 2)
    arms = [_arm_with_period(rng, int(rng.integers(2, 16))) for _ in range(rng.integers(3, 30))]
    for arm in arms[:: pick(rng, 1, 3)]:
        arm.min_gap = rest
    return Checker(_named(arms), 1, grace=pick(rng, 0, 3))


def in_many_groups(rng):
    """More groups than places, whose floors take half of the budget, and up to half of each maximum."""
    denominator = pick(rng, 4, 7, 12, 25)
    arms = []
    groups = {}
    for number in range(rng.integers(2, 22)):
        group = str(number)
        floors = [Fraction(int(pick(rng, 1, 1, 1, 2, 3)), denominator) for _ in range(pick(rng, 1, 1, 2, 3, 5))]
        arms += [Arm(floor, group=pick(rng, *[group] * 9, None)) for floor in floors]
        groups[group] = (0, math.ceil(2 * sum(floors)))
    return Checker(
        _named(arms), math.ceil(2 * sum(arm.min_share for arm in arms)), grace=pick(rng, 0, 0, 3), groups=groups
    )


def _named(arms):
    return {f"arm {n}": arm for n, arm in enumerate(arms)}


def deployment_of(checker):
    """The fields of `POST /deployments`."""
    return {
        "budget": checker.budget,
        "grace": checker.grace,
        "states": 2,
        "arms": [arm.spec(name) for name, arm in checker.arms.items()],
        "groups": [
            {"id": group, "min_per_step": least, "max_per_step": most}
            for group, (least, most) in checker.groups.items()
        ],
    }
