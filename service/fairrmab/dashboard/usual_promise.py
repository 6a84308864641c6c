"""Which promises have the people on a roster been made, and which of them is the usual one?

A deployment has a promise of its own, but a roster may give everyone another. So the usual promise is the commonest
one, and it is what a page gives to newcomers.
"""

from typing import Any, NamedTuple

from fairrmab.deployments.reports.report import first_gap_in_words, promise_in_words
from fairrmab.engine.arm_columns import is_set
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.setup import Setup
from fairrmab.wording.words import Words

PROMISES_SHOWN = 5


class UsualPromise(NamedTuple):
    n_arms: int
    min_share: float
    max_gap: int


def deployments_own(setup: Setup) -> UsualPromise:
    return UsualPromise(n_arms=0, min_share=setup.rules.min_share, max_gap=setup.rules.max_gap or NEVER)


def promises_of(setup: Setup) -> list[UsualPromise]:
    """The commonest first. An empty roster has the deployment's own."""
    promises = [UsualPromise(*promise) for promise in setup.promises]
    return sorted(promises, reverse=True) or [deployments_own(setup)]


def count_own_promises(setup: Setup) -> int:
    """How many have one that a change of the deployment's leaves as it is. Where all have the same, nobody has."""
    has_own = is_set("min_share", setup.columns["min_share"]) | is_set("max_gap", setup.columns["max_gap"])
    return int((has_own & setup.enrolled).sum()) if len(setup.promises) > 1 else 0


def _in_words(promise: UsualPromise, setup: Setup, words: Words) -> str:
    return promise_in_words(words, promise.min_share, promise.max_gap, setup.rules.grace)


def usual_promise_in_words(setup: Setup, words: Words) -> str:
    return _in_words(promises_of(setup)[0], setup, words)


def promises_in_words(setup: Setup, words: Words) -> list[str]:
    """A line for each, such as “12 people: A call at least once every 8 weeks.”"""
    promises = promises_of(setup)
    lines = []
    for promise in promises[:PROMISES_SHOWN]:
        who = "Everyone" if len(promises) == 1 else words.count(promise.n_arms, "person")
        lines.append(f"{who}: {_in_words(promise, setup, words)}")
    others = sum(promise.n_arms for promise in promises[PROMISES_SHOWN:])
    if others:
        lines.append(words("{n:person} more: promises of their own.", n=others))
    if setup.rules.first_gap:
        lines.append(f"Newcomers: {first_gap_in_words(words, setup.rules.first_gap)}")
    return lines


def fields_for_newcomers(setup: Setup) -> dict[str, Any]:
    """The fields that give an arm the usual promise. None are needed where that is the deployment's own."""
    usual = promises_of(setup)[0]
    own = deployments_own(setup)
    if usual.min_share == own.min_share and usual.max_gap == own.max_gap:
        return {}
    if usual.max_gap < NEVER:
        return {"min_share": usual.min_share, "max_gap": usual.max_gap}
    return {"min_share": usual.min_share}
