"""Random rosters at the edge of what the API promises to admit."""

import math
from collections import Counter
from fractions import Fraction

from tests.support.checker import Arm, Checker


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _capped_arm(rng, group, denominator):
    floor = Fraction(int(_pick(rng, 0, 1, rng.integers(denominator + 1), rng.integers(denominator + 1))), denominator)
    cap = _pick(rng, floor, floor, min(1, floor + Fraction(int(rng.integers(1, 4)), denominator)), Fraction(1))
    return Arm(floor, max_share=Fraction(cap), group=group)


def with_caps_and_groups(rng):
    """Floors meet caps, minimums use up the caps, and the budget has nothing or little to spare."""
    denominator, arms, groups, budget = _pick(rng, 2, 3, 7, 10, 12, 17, 50), [], {}, 0
    for group in [None, "a", "b"][: rng.integers(1, 4)]:
        own = [_capped_arm(rng, group, denominator) for _ in range(rng.integers(1, 9))]
        if (rest := -sum(arm.min_share for arm in own) % 1) and rng.random() < 0.6:
            own.append(Arm(rest, max_share=rest, group=group))
        least, floors = 0, math.ceil(sum(arm.min_share for arm in own))
        if group:
            caps = math.floor(sum(arm.max_share for arm in own))
            least = _pick(rng, 0, caps, caps, int(rng.integers(caps + 1)))
            groups[group] = (least, _pick(rng, None, max(least, floors), max(least, floors) + 1))
        arms, budget = arms + own, budget + max(least, floors)
    return Checker(_named(arms), max(1, budget + _pick(rng, 0, 0, 0, 2)), _pick(rng, 0, 0, 1, 5), groups)


def arm_with_floor(rng):
    return Arm(Fraction(int(rng.integers(1, 11)), _pick(rng, 10, 12, 37)))


def with_floors_alone(rng):
    """Many small floors that fall due together, which a lazy guard would leave to the last steps."""
    arms = (
        [Arm() for _ in range(5)] + [Arm(Fraction(1, 25)) for _ in range(rng.integers(20, 80))] + [arm_with_floor(rng)]
    )
    return Checker(_named(arms), math.ceil(sum(arm.min_share for arm in arms)), _pick(rng, 0, 0, 3))


def arm_with_gaps(rng, group=None):
    """The longest rest and the lowest cap that its rate allows."""
    max_gap = _pick(rng, None, int(rng.integers(2, 7)), int(rng.integers(2, 30)))
    floor = _pick(rng, Fraction(0), Fraction(1, int(rng.integers(2, 20))), Fraction(int(rng.integers(1, 51)), 100))
    rate = max(floor, Fraction(1, max_gap) if max_gap else 0)
    if not rate:
        return Arm(min_gap=int(rng.integers(1, 5)), group=group)
    rest = math.floor(1 / (2 * rate))
    return Arm(floor, _pick(rng, rest, rest, 1), max_gap, _pick(rng, 2 * rate, 2 * rate, Fraction(1)), group)


def least_budget_for_gaps(arms):
    return max(
        1, math.ceil(2 * sum(max(arm.min_share, Fraction(1, arm.max_gap) if arm.max_gap else 0) for arm in arms))
    )


def with_gaps(rng):
    kinds = [arm_with_gaps(rng) for _ in range(rng.integers(1, 8))]
    arms = [Arm(**vars(_pick(rng, *kinds))) for _ in range(rng.integers(1, 25))]
    return Checker(_named(arms), least_budget_for_gaps(arms), _pick(rng, 0, 0, 1, 5))


def with_everything(rng):
    """Beyond what is promised, so it may be refused. Its budget is for the caller to find."""
    arms = [arm_with_gaps(rng, _pick(rng, None, "a", "a", "b")) for _ in range(rng.integers(10, 40))]
    for arm in arms[::2]:
        longest = math.floor(1 / (arm.min_share or Fraction(1, 4)))
        arm.min_gap = min(arm.max_gap or 6, longest, _pick(rng, 2, 3, longest))
    groups = {group: (int(rng.integers(4)), _pick(rng, None, int(rng.integers(4, 12)))) for group in "ab"}
    return Checker(_named(arms), 1, _pick(rng, 0, 3), groups)


def _kind_at_full_load(rng, group):
    """Its arms, and their period. It may be a floor's or a gap's, and the pause a rest's or a cap's."""
    period = int(rng.integers(1, 11))
    pause, lanes = _pick(rng, 1, period, int(rng.integers(1, period + 1))), int(rng.integers(1, 4))
    floor, max_gap = _pick(
        rng,
        (Fraction(0), period),
        (Fraction(1, period), period),
        (Fraction(1, period), period + 3),
        (Fraction(1, 2 * period), period),
        (Fraction(2, 2 * period + 1), None),
    )
    min_gap, cap = _pick(rng, (pause, Fraction(1)), (pause, Fraction(1)), (1, Fraction(1, pause)))
    count = lanes * period - _pick(rng, 0, 0, int(rng.integers(period)))
    return [Arm(floor, min_gap, max_gap, cap, group) for _ in range(count)], lanes


def at_full_load(rng):
    """A plain rota for each kind takes every place, or all but one."""
    arms, lanes = [], Counter()
    for _ in range(_pick(rng, 1, 1, 2, 3, 5)):
        own, own_lanes = _kind_at_full_load(rng, group := _pick(rng, None, None, "a", "b"))
        arms, lanes[group] = arms + own, lanes[group] + own_lanes
    groups = {group: (0, lanes[group] + _pick(rng, 0, 0, 1)) for group in lanes if group}
    return Checker(_named(arms), lanes.total() + _pick(rng, 0, 0, 0, 1), _pick(rng, 0, 0, 4), groups)


def _arm_with_period(rng, period):
    floor, max_gap = _pick(rng, *[(0, period)] * 3, (Fraction(1, period), period + 2), (Fraction(1, period), None))
    return Arm(Fraction(floor), max_gap=max_gap)


def in_a_chain(rng):
    """Periods that divide one another, and take every place or all but a turn or two."""
    periods = [int(rng.integers(1, 5))]
    for _ in range(rng.integers(1, 4)):
        periods.append(periods[-1] * _pick(rng, 2, 2, 3))
    budget = int(rng.integers(1, 4))
    arms, left = [Arm(max_gap=periods[-1])], budget - Fraction(1, periods[-1])
    for period in periods:
        most = math.floor(left * period)
        count = max(0, most - _pick(rng, 0, 0, 1, 2)) if period == periods[-1] else int(rng.integers(most + 1))
        arms += [_arm_with_period(rng, period) for _ in range(count)]
        left -= Fraction(count, period)
    return Checker(_named(rng.permutation(arms)), budget, _pick(rng, 0, 0, 3))


def with_any_periods(rng):
    """They fit only rounded down, and some rest. Its budget is for the caller to find."""
    rest = _pick(rng, 1, 1, 2)
    arms = [_arm_with_period(rng, int(rng.integers(2, 16))) for _ in range(rng.integers(3, 30))]
    for arm in arms[:: _pick(rng, 1, 3)]:
        arm.min_gap = rest
    return Checker(_named(arms), 1, _pick(rng, 0, 3))


def in_many_groups(rng):
    """More groups than places, whose floors take half of the budget, and up to half of each maximum."""
    arms, groups, denominator = [], {}, _pick(rng, 4, 7, 12, 25)
    for group in map(str, range(rng.integers(2, 22))):
        floors = [Fraction(int(_pick(rng, 1, 1, 1, 2, 3)), denominator) for _ in range(_pick(rng, 1, 1, 2, 3, 5))]
        arms += [Arm(floor, group=_pick(rng, *[group] * 9, None)) for floor in floors]
        groups[group] = (0, math.ceil(2 * sum(floors)))
    return Checker(_named(arms), math.ceil(2 * sum(arm.min_share for arm in arms)), _pick(rng, 0, 0, 3), groups)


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
            {"id": id, "min_per_step": least, "max_per_step": most} for id, (least, most) in checker.groups.items()
        ],
    }
