"""What was changed in a deployment. The code is the change's `kind`, and the facts are those that were stored with it.

Each is also given its `step`, its `arm`, and the values `before` and `after`, which are worked out from the log.
Facts are missing where the change was recorded without its figures.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fairrmab.wording.words import Wording, Words, counted, day_in_words, exact, named, number, percent

MOST_VALUES = 5  # that one line spells out
_NO_DETAILS = "The roster or the rules were changed."
_KEYS = {"FAIRRMAB_API_KEY": "the main key", "FAIRRMAB_READ_KEY": "the key for reading"}
_SPENDING = {"all": "all", "useful": "only where they may help"}
# By field: its label on a page, and how a value of it is shown.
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
    "spend": ("The use of spare {calls}", lambda spend: _SPENDING[spend]),
    "state_cuts": ("The cut-offs", lambda cuts: " and ".join(map(number, cuts))),
    "holdout": ("The part of the {people} on a plain rota", percent),
    "class": ("The kind of {person}", named),
    "group": ("The group", named),
    "joined": ("The day of joining", day_in_words),
    "until": ("The last day", day_in_words),
    "away": ("The time away", lambda absences: _absences_on_a_page(absences)),
    "call_back": ("The day to call back", day_in_words),
    "last_contact": ("The last {call} before joining", day_in_words),
    "same_as": ("The id that this is a duplicate of", named),
    "retired_because": ("The reason for leaving", named),
}
_ROSTER_MOVES = {
    "added": "{n:was/were} added",
    "updated": "{n:was/were} updated",
    "resumed": "{n:was/were} brought back",
    "retired": "left",
}
Values = Mapping[str, Any] | None
Counts = Mapping[str, int]  # of the cells that a report changed: by `reward`, `state` and `activation`


def key_in_words(name: str | None) -> str | None:
    return _KEYS.get(name, name) if name else None


def _creation(words: Words, arms: int | None = None, **_: Any) -> str:
    if arms is None:
        return "The deployment was created."
    return f"The deployment was created, with {counted(arms, 'arm')}."


def _settings(
    words: Words,
    moves: Sequence[Sequence[Any]] = (),
    arms_reset: int = 0,
    previous_result: str = "",
    **_: Any,
) -> str:
    """A move is a setting's name with its old and new values, or the name alone for a list or the `calendar`."""
    sentences = []
    for name, *values in moves:
        if name in ("groups", "callers"):
            sentences.append(f"The {name} were changed.")
        elif name == "calendar":
            sentences.append("The calendar was changed.")
        else:
            old, new = ("none" if value is None else value for value in values)
            sentences.append(f"{name} went from {old} to {new}.")
    if arms_reset:
        sentences.append(f"Fields of {counted(arms_reset, 'arm')} were taken back.")
    if previous_result:
        sentences.append(f"The one before ended thus: {previous_result}")
    return " ".join(sentences) or "The budget was changed."


def _move_on_a_page(words: Words, field: str, old: Any, new: Any, verb: str = "went") -> str:
    if field in _FIELDS:
        pattern, shown = _FIELDS[field]
        label = words(pattern)
    else:
        label, shown = named(field.removeprefix("features.")), _feature_value
    old, new = ("none" if value is None else shown(value) for value in (old, new))
    return f"{label} {verb} from {old} to {new}"


def _feature_value(value: str | float | bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return named(value) if isinstance(value, str) else exact(value)


def moves_on_a_page(words: Words, moves: Mapping[str, Sequence[Any]]) -> str:
    """One arm's, as a roster's receipt has them."""
    return " ".join(f"{_move_on_a_page(words, field, old, new, verb='goes')}." for field, (old, new) in moves.items())


def _calendar_on_a_page(words: Words, calendar: Mapping[str, Any]) -> str:
    text = words("A list is now due every {every} from {start:day}", every=calendar["every"], start=calendar["start"])
    if calendar["end"]:
        text += words(" until {end:day}", end=calendar["end"])
    closed = ", ".join(day_in_words(day) for day in calendar["closed"][-MOST_VALUES:])
    return f"{text}. Closed: {closed}." if closed else f"{text}."


def _absences_on_a_page(absences: Sequence[Mapping[str, str | None]]) -> str:
    spans = [" to ".join(day_in_words(day) if day else "further notice" for day in one.values()) for one in absences]
    return ", ".join(spans) or "none"


def serves_in_words(serves: Mapping[str, Sequence[str]]) -> str:
    fields = {"class": "kind"}
    parts = [f"{fields.get(field, field)} {' or '.join(map(named, values))}" for field, values in serves.items()]
    return " and ".join(parts) or "everyone"


def _callers_on_a_page(words: Words, before: Sequence[Any], after: Sequence[Any]) -> list[str]:
    old, new = ({caller["id"]: caller for caller in callers} for callers in (before, after))
    sentences = [f"{named(name)} is no longer a caller." for name in old if name not in new]
    for name, caller in new.items():
        if caller != old.get(name):
            text = words("{name:named} makes up to {n:call} {a_week}", name=name, n=caller["capacity"])
            leave = f", and is away {_absences_on_a_page(caller['away'][-MOST_VALUES:])}" if caller["away"] else ""
            sentences.append(f"{text}, for {serves_in_words(caller['serves'])}{leave}.")
    return sentences[:MOST_VALUES] + (["Other callers changed too."] if len(sentences) > MOST_VALUES else [])


def _settings_on_a_page(words: Words, before: Values, after: Values, arms_reset: int = 0, **_: Any) -> str:
    before, after = before or {}, after or {}
    sentences = []
    for field, value in after.items():
        if field == "calendar":
            sentences.append(_calendar_on_a_page(words, value))
        elif field == "callers":
            sentences += _callers_on_a_page(words, before[field], value)
        elif field != "groups":
            sentences.append(_move_on_a_page(words, field, before[field], value) + ".")
        elif value:
            sentences.append(words("The groups are now {ids:listed}.", ids=[group["id"] for group in value]))
        else:
            sentences.append("No group is left.")
    if arms_reset:
        lost = "group" if "groups" in after else "own promise"
        sentences.append(words("{n:person} no longer {n:has/have} their {lost}.", n=arms_reset, lost=lost))
    return " ".join(sentences) or _NO_DETAILS


def _roster(words: Words, counts: Counts | None = None, reach_reset: int = 0, **_: Any) -> str:
    if counts is None:
        return "Arms were added or updated."
    text = words("Arms: {added:,} added, {updated:,} updated, {resumed:,} resumed", **counts)
    text += f", {counts['retired']:,} retired." if counts["retired"] else "."
    if reach_reset:
        text += f" The failed tries of {counted(reach_reset, 'arm')} were forgotten."
    return text


def _roster_on_a_page(
    words: Words,
    arm: str | None,
    before: Values,
    after: Values,
    counts: Counts | None = None,
    reach_reset: int = 0,
    **_: Any,
) -> str:
    """The values are by arm and then by field, or by field alone where the change is of one `arm`."""
    before, after = before or {}, after or {}
    if arm is not None:
        before, after = {arm: before}, {arm: after}
    sentences = []
    for move, pattern in _ROSTER_MOVES.items():
        if count := (counts or {}).get(move):
            who = words.count(count, "person") if arm is None else named(arm)
            sentences.append(f"{who} {words(pattern, n=count)}.")
    if reach_reset:
        sentences.append(words("The failed {calls} to {n:person} no longer count.", n=reach_reset))
    moves = Counter(
        _move_on_a_page(words, field, old, after[name][field])
        for name, fields in before.items()
        for field, old in fields.items()
        if field != "retired"
    )
    for move, count in moves.most_common(MOST_VALUES):
        sentences.append(f"{move} for {count:,}." if arm is None else f"{move}.")
    return " ".join(sentences) or _NO_DETAILS


def _retirement_on_a_page(words: Words, arm: str | None, **_: Any) -> str:
    return f"{named(arm)} left." if arm else words("{A_person} left.")


def _cells(counts: Counts) -> str:
    return ", ".join(counted(count, noun) for noun, count in counts.items() if count)


def _correction(words: Words, step: int, counts: Counts, by_next_step: bool = False, **_: Any) -> str:
    return f"Step {step} was corrected{' by the next' if by_next_step else ''}: {_cells(counts)}."


def _confirmation(words: Words, step: int, counts: Counts, calls: int | None = None, **_: Any) -> str:
    """`calls` is how many got an outcome, where others of the step still have none."""
    opening = f"Step {step} was confirmed late"
    if calls is not None:
        opening = f"Step {step} got {counted(calls, 'outcome')} late"
    return f"{opening}, which changed {_cells(counts)}." if any(counts.values()) else f"{opening}."


def _cells_on_a_page(words: Words, counts: Counts) -> str:
    patterns = {
        "activation": "whether {n:person} {n:was/were} reached",
        "reward": "{n:,} {n:result/results}",
        "state": "how {n:person} {n:was/were} doing",
    }
    return " and ".join(words(pattern, n=counts[noun]) for noun, pattern in patterns.items() if counts.get(noun))


def _report_on_a_page(words: Words, opening: str, counts: Counts, after: Values) -> str:
    cells = _cells_on_a_page(words, counts)
    sentences = [f"{opening}, which changed {cells}." if cells else f"{opening}."]
    outcomes = (after or {}).get("activated", {})
    for label, wanted in (("Reached", True), ("Not reached", False)):
        if arms := [arm for arm, was_reached in outcomes.items() if was_reached == wanted]:
            sentences.append(words("{label}: {arms:listed}.", label=label, arms=arms))
    return " ".join(sentences)


def _correction_on_a_page(words: Words, counts: Counts, after: Values, **_: Any) -> str:
    return _report_on_a_page(words, "A correction was made", counts, after)


def _confirmation_on_a_page(words: Words, counts: Counts, after: Values, calls: int | None = None, **_: Any) -> str:
    opening = words("The {calls} were confirmed late")
    if calls is not None:
        opening = words("{n:call} {n:was/were} confirmed late", n=calls)
    return _report_on_a_page(words, opening, counts, after)


def late_report_in_words(words: Words, counts: Counts, confirms: bool) -> str:
    """A report that only fills blanks is no change, and yet a period's report lists it."""
    text = f"A later report changed {_cells_on_a_page(words, counts) or 'no figure'}."
    return f"{text} It confirmed who was reached." if confirms else text


def _import(words: Words, rows: int | None = None, new_rows: int = 0, **_: Any) -> str:
    if rows is None:
        return "History was imported."
    return f"History was imported: {counted(rows, 'row')}, {new_rows:,} of them new."


def _file_of_records(words: Words, name: str | None = None, from_date: str = "", to_date: str = "", **_: Any) -> str:
    file = f"The file {named(name)} of past records" if name else "A file of past records"
    return file + words(", from {a:day} to {b:day},", a=from_date, b=to_date) if from_date else file


WORDINGS: dict[str, Wording] = {
    "created": Wording(_creation, "The programme was created."),
    "settings_changed": Wording(_settings, _settings_on_a_page),
    "arms_changed": Wording(_roster, _roster_on_a_page),
    "arm_retired": Wording("An arm was retired.", _retirement_on_a_page),
    "arm_erased": Wording("An arm was erased.", "{A_person} was erased."),
    "feedback_corrected": Wording(_correction, _correction_on_a_page),
    "step_confirmed": Wording(_confirmation, _confirmation_on_a_page),
    "step_taken_back": Wording("Step {step} was taken back.", "The list was taken back."),
    "added_to_list": Wording(
        "{count:counted arm} {count:was/were} added to the list of step {step}.",
        "{count:person} {count:was/were} added to the list.",
    ),
    "contacts_changed": Wording(
        "The contact details of {count:counted arm} were changed.",
        "The contact details of {count:person} were changed.",
    ),
    "contacts_forgotten": Wording("All contact details were removed.", "All names and numbers were removed."),
    "history_imported": Wording(_import, lambda words, **facts: f"{_file_of_records(words, **facts)} was added."),
    "history_withdrawn": Wording(
        "Import {number}, of {rows:counted row}, was withdrawn.",
        lambda words, **facts: f"{_file_of_records(words, **facts)} was withdrawn.",
    ),
}
