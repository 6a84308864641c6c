"""About rules that do not fit, and what would.

The records at the top are the facts of a refusal for want of places. `deployments/commands/remedies.py` works them out.
"""

import math
from typing import Any, NamedTuple

from fairrmab.wording.shared import METHOD_CANNOT, WRONG_CUTS
from fairrmab.wording.words import Wording, Words, counted, exact, quoted

_FLOAT_ERROR = 1e-9


class Demand(NamedTuple):
    """Arms that are to be served once in a period."""

    period: int | None  # None for all longer periods together
    n_arms: int
    names: list[str]  # empty where they are only counted


class EasedRule(NamedTuple):
    rule: str
    value: float
    for_deployment: bool
    n_arms: int  # whose own value is to be changed
    names: list[str]  # of the first of those


class Remedies(NamedTuple):
    """The ways out: raise the maximums, the capacities and the budget together, or make any one of the easings."""

    group_maximums: dict[str, int]
    capacities: dict[str, int]  # by caller
    budget: int | None
    easings: list[list[EasedRule]]


class EasierPromise(NamedTuple):
    period: int
    names: list[str]  # whom to give it. Empty for everyone.
    some_have_their_own: bool


class Shortage(NamedTuple):
    """What a page tells of too few calls."""

    budget: int
    lanes: int
    people: int  # who have a promise
    easier: EasierPromise | None


# Too few places, for the API.


def _arms(names: list[str]) -> str:
    listed = ", ".join(quoted(name) for name in names)
    return f"arm {listed}" if len(names) == 1 else f"the arms {listed}"


def _demand(demand: Demand) -> str:
    if demand.period is None:
        return f"{demand.n_arms:,} more less often"
    who = _arms(demand.names) if demand.names else counted(demand.n_arms, "arm")
    return f"{who} once in {counted(demand.period, 'step')}"


def _eased_rule(eased: EasedRule) -> str:
    limit = "least" if eased.rule == "max_gap" else "most"
    change = f"{eased.rule} to at {limit} {exact(eased.value)}"
    if not eased.n_arms:
        return change
    if eased.for_deployment:
        change += " for the deployment and"
    change += f" for {_arms(eased.names)}"
    if eased.n_arms > len(eased.names):
        change += f" and the {eased.n_arms - len(eased.names):,} others whose own is stricter"
    return change


def what_to_raise(remedies: Remedies) -> str:
    """It follows the word "raise"."""
    more_places = [
        f"max_per_step to at least {most} for the group {quoted(group)}"
        for group, most in remedies.group_maximums.items()
    ]
    more_places += [
        f"capacity to at least {most} for the caller {quoted(caller)}" for caller, most in remedies.capacities.items()
    ]
    if remedies.budget is not None:
        more_places.append(f"the budget to at least {remedies.budget}")
    ways_out = [" and ".join(more_places)]
    for easing in remedies.easings:
        ways_out.append(" and ".join(_eased_rule(eased) for eased in easing))
    return ", or change ".join(ways_out)


def _sum_over_budget(total: float, budget: float) -> str:
    shown = round(total, 9)
    if shown <= budget:  # Rounded, the sum would seem to fit.
        shown = max(total, math.nextafter(budget, math.inf))
    return f"The floors (min_share) sum to {exact(shown)}, which is more than the budget of {exact(budget)}."


def _given_floors_over_budget(words: Words, total: float, budget: float, least: int) -> str:
    return f"{_sum_over_budget(total, budget)} Lower them, or raise the budget to at least {least}."


def _floors_exceed_budget(words: Words, total: float, budget: int, remedies: Remedies, **_: Any) -> str:
    return f"{_sum_over_budget(total, budget)} Lower them, or raise {what_to_raise(remedies)}."


def _too_few_places(
    words: Words,
    rules: list[str],
    lanes: int,
    budget: int,
    has_bounded_groups: bool,
    demands: list[Demand],
    remedies: Remedies,
    **_: Any,
) -> str:
    sentences = [
        f"{rules[0]}: Keeping {' and '.join(rules)} can take {lanes} places in a step, and the budget is {budget}."
    ]
    if has_bounded_groups:
        sentences.append("The groups with a bound are each given places of their own.")
    if demands:
        sentences.append(f"That is for {'; '.join(_demand(demand) for demand in demands)}.")
    sentences.append(f"Raise {what_to_raise(remedies)}.")
    return " ".join(sentences)


def _group_too_few_places(words: Words, group: str, most: int, has_gaps: bool, remedies: Remedies, **_: Any) -> str:
    promises = "min_share and gaps" if has_gaps else "min_share"
    return (
        f"max_per_step: the group {quoted(group)} has a max_per_step of {most}, too few for its arms' {promises}. "
        f"Raise {what_to_raise(remedies)}."
    )


# Too few calls, for a page.


def what_calls_allow(words: Words, budget: int, people: int) -> str:
    weeks = max(1, math.ceil(people / budget))
    return words(
        "{budget:call} {a_week} {budget:reaches/reach} {people_reached:person} {every} at best.",
        budget=budget,
        people_reached=people,
        every=words.every(weeks),
    )


def _easier_promise(words: Words, easier: EasierPromise) -> str:
    if easier.names:
        return words(
            "{names:listed} {n:has/have} a promise of their own. Make it {period:week} or more",
            names=easier.names,
            n=len(easier.names),
            period=easier.period,
        )
    if easier.some_have_their_own:
        return words("Promise {period:week} or more, also to those who have their own promise", period=easier.period)
    return words("Promise {period:week} or more", period=easier.period)


def _too_few_calls(words: Words, shortage: Shortage, **_: Any) -> str:
    if shortage.easier is None:
        return words(
            "The least {calls} of the groups, with the promises, take {lanes:call} {a_week}, and you make {budget}. "
            "Lower them, or make {lanes:call}.",
            lanes=shortage.lanes,
            budget=shortage.budget,
        )
    sentences = [what_calls_allow(words, shortage.budget, shortage.people)]
    if shortage.easier.period > math.ceil(shortage.people / shortage.budget):
        sentences.append("With your other rules it takes longer.")
    sentences.append(_easier_promise(words, shortage.easier) + words(", or make {lanes:call}.", lanes=shortage.lanes))
    return " ".join(sentences)


# One arm's rules against each other.


def _max_share_too_low_for_max_gap(words: Words, name: str, max_share: float, max_gap: int, **_: Any) -> str:
    least = math.ceil(10**7 / max_gap) / 10**7  # Rounded up, so that it fits when it is typed in.
    return (
        f"max_share: arm {quoted(name)} has a max_share of {exact(max_share)}, too low for its max_gap of {max_gap}. "
        f"Raise max_share to at least {exact(least)}, or raise max_gap."
    )


def _cap_too_low(words: Words, cap: float, least: float) -> str:
    return words(
        "{Calls} in at most {cap:percent} of {weeks} would break a promise. "
        "Allow {percent:exact}% or more, or promise less.",
        cap=cap,
        percent=math.ceil(10_000 * least) / 100,
    )


def _cap_too_low_for_floor(words: Words, max_share: float, min_share: float, **_: Any) -> str:
    return _cap_too_low(words, max_share, least=min_share)


def _cap_too_low_for_gap(words: Words, max_share: float, max_gap: int, **_: Any) -> str:
    return _cap_too_low(words, max_share, least=1 / max_gap)


def _rest_too_long(words: Words, min_gap: int, period: int) -> str:
    """A page counts the free weeks between two calls, which are one fewer than the gap."""
    return words(
        "Leaving {rest:week} free would break a promise. Leave {most} at most, or promise less often.",
        rest=min_gap - 1,
        most=period - 1,
    )


def _rest_too_long_for_floor(words: Words, min_gap: int, floor_period: int, **_: Any) -> str:
    return _rest_too_long(words, min_gap, floor_period)


def _rest_too_long_for_gap(words: Words, min_gap: int, max_gap: int, **_: Any) -> str:
    return _rest_too_long(words, min_gap, max_gap)


# A holdout that is too small. `least_share` is None where no allowed share would do.


def _least_size(needed: int, share: float) -> int:
    """Of a roster or a budget of which this share is at least what is needed."""
    return math.ceil(needed / share - _FLOAT_ERROR)


def _larger_holdout(least_share: float | None) -> str:
    if least_share is None:
        return ""
    return f"a holdout of at least {exact(math.ceil(least_share * 1000 - _FLOAT_ERROR) / 1000)}, or "


def _holdout_too_few_arms(words: Words, share: float, size: int, least_arms: int, least_share: float | None) -> str:
    return (
        f"holdout: the rota needs {least_arms} arms to be compared, and {exact(share)} of {size:,} is less. "
        f"It would take {_larger_holdout(least_share)}a roster of at least {_least_size(least_arms, share):,}."
    )


def _holdout_too_few_places(words: Words, share: float, size: int, least_share: float | None) -> str:
    return (
        f"holdout: the rota needs a place in each step to be served, and {exact(share)} of {size:,} is less. "
        f"It would take {_larger_holdout(least_share)}a budget of at least {_least_size(1, share):,}."
    )


def _comparison_too_small(
    words: Words, noun: str, needed: int, share: float, size: int, least_share: float | None
) -> str:
    remedy = f"at least {words.count(_least_size(needed, share), noun)}"
    if least_share is not None:
        remedy = f"{math.ceil(1000 * least_share) / 10:.1f}% or more, or {remedy}"
    return words(
        "{share:percent} of {size} is too few for a plain rota to be compared. It would take {remedy}.",
        share=share,
        size=words.count(size, noun),
        remedy=remedy,
    )


def _comparison_too_few_people(
    words: Words, share: float, size: int, least_arms: int, least_share: float | None
) -> str:
    return _comparison_too_small(words, "person", least_arms, share, size, least_share)


def _comparison_too_few_calls(words: Words, share: float, size: int, least_share: float | None) -> str:
    return _comparison_too_small(words, "call", 1, share, size, least_share)


WORDINGS: dict[str, Wording] = {
    "given_floors_over_budget": Wording(api=_given_floors_over_budget),
    "roster_floors_exceed_budget": Wording(api=_floors_exceed_budget, page=_too_few_calls),
    "too_few_calls": Wording(api=_too_few_places, page=_too_few_calls),
    "max_share_below_min_share": Wording(
        api="max_share: arm {name:quoted} has a max_share of {max_share:exact}, below its min_share of "
        "{min_share:exact}. Raise max_share to at least {min_share:exact}, or lower min_share.",
        page=_cap_too_low_for_floor,
    ),
    "max_share_too_low_for_max_gap": Wording(api=_max_share_too_low_for_max_gap, page=_cap_too_low_for_gap),
    "min_gap_above_max_gap": Wording(
        api="min_gap: arm {name:quoted} has a min_gap of {min_gap}, above its max_gap of {max_gap}. "
        "Lower min_gap to at most {max_gap}, or raise max_gap.",
        page=_rest_too_long_for_gap,
    ),
    "min_gap_too_long_for_min_share": Wording(
        api="min_gap: arm {name:quoted} has a min_gap of {min_gap}, too long for its min_share of {min_share:exact}. "
        "Lower min_gap to at most {floor_period}, or lower min_share.",
        page=_rest_too_long_for_floor,
    ),
    "group_minimum_above_maximum": Wording(
        api="min_per_step: the group {group:quoted} has a min_per_step of {least}, above its max_per_step. "
        "Lower it to at most {most}.",
        page="{group:named} cannot have at least {least:call} and at most {most:,}. Change one.",
    ),
    "group_too_few_calls": Wording(
        api=_group_too_few_places,
        page="{group:named} may have {most:call} {a_week}, and the promises to its {people} take {needed:,}. "
        "Allow it {needed:,}, or promise less often.",
    ),
    "group_too_small": Wording(
        api="min_per_step: the group {group:quoted} has a min_per_step of {least}, more than its {size} arms can give "
        "in every step, with any max_share and min_gap that they have. Lower min_per_step to at most {most}, or add "
        "arms.",
        page="{group:named} has {size:person}, who cannot take {least:call} in every {week}. "
        "Ask for {most:,} at most, or add {people}.",
    ),
    "holdout_too_few_arms": Wording(api=_holdout_too_few_arms, page=_comparison_too_few_people),
    "holdout_too_few_places": Wording(api=_holdout_too_few_places, page=_comparison_too_few_calls),
    "policy_cannot_keep_rule": Wording(
        api="{rule}: the policy {policy} cannot keep this rule. Leave it out, or use fair-plus.",
        page=METHOD_CANNOT,
    ),
    "state_cuts_do_not_fit": Wording(
        api="state_cuts: give {needed:counted rising number}, one fewer than the states.",
        page=WRONG_CUTS,
    ),
}
