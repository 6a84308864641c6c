"""A change in a programme's own words."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from fairrmab.contract.answers import ChangeEntry
from fairrmab.wording.words import Words, named, number, percent

MOST_VALUES = 5  # that one line spells out
_KEYS = {"FAIRRMAB_API_KEY": "the main key", "FAIRRMAB_READ_KEY": "the key for reading"}
_FIELDS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "budget": ("The number of {calls} in {a_week}", number),
    "min_share": ("The promised share of {weeks}", percent),
    "max_gap": ("The most {weeks} from one {call} to the next", number),
    "first_gap": ("The most {weeks} from joining to the first {call}", number),
    "min_gap": ("The {weeks} left free after {a_call}", lambda gap: number(gap - 1)),
    "max_share": ("The largest share of {weeks} with {a_call}", percent),
    "grace": ("The {weeks} that a share may run late", number),
    "retries": ("The further tries of a failed {call}", number),
    "half_life": ("The {weeks} after which a record counts half", number),
    "spend": ("The use of spare {calls}", {"all": "all", "useful": "only where they may help"}.__getitem__),
    "state_cuts": ("The cut-offs", lambda cuts: " and ".join(map(number, cuts))),
    "holdout": ("The part of the {people} on a plain rota", percent),
    "class": ("The kind of {person}", named),
    "group": ("The group", named),
}
_OF_ONE = {
    "added": "was added",
    "updated": "was updated",
    "resumed": "was brought back",
    "retired": "left",
}
_SIMPLE = {
    "created": "The programme was created.",
    "arm_retired": "{who} left.",
    "arm_erased": "{A_person} was erased.",
    "step_taken_back": "The list was taken back.",
    "history_imported": "A file of past records was added.",
    "history_withdrawn": "A file of past records was withdrawn.",
}


def key_in_words(name: str | None) -> str | None:
    return name and _KEYS.get(name, name)


def _counts(change: ChangeEntry) -> dict[str, int]:
    """By the word that follows each. Only the stored sentence has them in full."""
    found = re.findall(r"([0-9][0-9,]*) ([a-z]+?)s?\b", change["detail"].partition("The one before")[0])
    return {word: int(count.replace(",", "")) for count, word in found}


def _move(words: Words, field: str, old: Any, new: Any) -> str:
    label, shown = _FIELDS[field]
    old, new = ("none" if value is None else shown(value) for value in (old, new))
    return f"{words(label)} went from {old} to {new}"


def _of_settings(change: ChangeEntry, words: Words) -> Iterator[str]:
    before, after = change["before"] or {}, change["after"] or {}
    for field, value in after.items():
        if field == "groups":
            yield (
                words("The groups are now {ids:listed}.", ids=[g["id"] for g in value])
                if value
                else "No group is left."
            )
        else:
            yield _move(words, field, before[field], value) + "."
    if count := _counts(change).get("arm"):
        own = "group" if "groups" in after else "own promise"
        yield words("{n:person} no longer {n:has/have} their {own}.", n=count, own=own)


def _of_the_roster(change: ChangeEntry, words: Words) -> Iterator[str]:
    before, after, counts = change["before"] or {}, change["after"] or {}, _counts(change)
    if (alone := change["arm"]) is not None:
        before, after = {alone: before}, {alone: after}
    for word, done in _OF_ONE.items():
        if count := counts.get(word):
            who = named(alone) if alone else words.count(count, "person")
            yield f"{who} {done if count == 1 else done.replace('was', 'were')}."
    if "arm" in counts:
        yield words("The failed {calls} to {n:person} no longer count.", n=counts["arm"])
    moves = Counter(
        _move(words, field, old, after[arm][field])
        for arm, fields in before.items()
        for field, old in fields.items()
        if field != "retired"
    )
    yield from (f"{move}{f' for {n:,}' * (alone is None)}." for move, n in moves.most_common(MOST_VALUES))


def cells_in_words(words: Words, calls: int, results: int, states: int) -> str:
    parts = {
        "whether {n:person} {n:was/were} reached": calls,
        "{n:,} {n:result/results}": results,
        "how {n:person} {n:was/were} doing": states,
    }
    return " and ".join(words(pattern, n=count) for pattern, count in parts.items() if count)


def _of_a_report(change: ChangeEntry, words: Words) -> Iterator[str]:
    counts = _counts(change)
    cells = cells_in_words(words, *(counts.get(word, 0) for word in ("activation", "reward", "state")))
    done = "The {calls} were confirmed late" if change["kind"] == "step_confirmed" else "A correction was made"
    yield words(done) + f", which changed {cells}" * bool(cells) + "."
    for reached, label in ((True, "Reached"), (False, "Not reached")):
        if arms := [arm for arm, was in (change["after"] or {}).get("activated", {}).items() if was == reached]:
            yield words("{label}: {arms:listed}.", label=label, arms=arms)


def in_words(change: ChangeEntry, words: Words) -> str:
    """It leaves the change's step to whoever shows it."""
    if pattern := _SIMPLE.get(change["kind"]):
        return words(pattern, who=named(change["arm"]) if change["arm"] else words("{A_person}"))
    tell = {"settings_changed": _of_settings, "arms_changed": _of_the_roster}.get(change["kind"], _of_a_report)
    return " ".join(tell(change, words)) or "The roster or the rules were changed."  # The oldest format says no more.
