"""About a team of callers, their keys, and contact details."""

from fairrmab.wording.rules import Remedies, what_to_raise
from fairrmab.wording.shared import CHANGED_SINCE
from fairrmab.wording.words import Wording, Words, counted, listed, plain, quoted, some_of


def first_of(names: list[str], count: int, on_a_page: bool = False) -> str:
    """Where only the first names of so many are at hand."""
    more = count - len(names)
    if on_a_page:
        return listed(names) if not more else f"{', '.join(listed([name]) for name in names)} and {more:,} more"
    return some_of(names) + (f" and {more:,} more" if more else "")


def _unknown_caller(words: Words, field: str, name: str, callers: list[str]) -> str:
    hint = f"The callers are {some_of(callers)}." if callers else "The deployment has no `callers`."
    return f"{field}: there is no caller {quoted(name)}. {hint}"


def _unknown_group(words: Words, caller: str, name: str, groups: list[str]) -> str:
    hint = f"The groups are {some_of(groups)}." if groups else "The deployment has no `groups`."
    return f"callers: {quoted(caller)} serves the group {quoted(name)}, and there is none such. {hint}"


def _left_out(words: Words, names: list[str], count: int) -> str:
    return (
        f"callers: nobody serves {counted(count, 'arm')} with a promise: {first_of(names, count)}. "
        "Widen a caller's `serves`, or add a caller."
    )


def _left_out_on_a_page(words: Words, names: list[str], count: int) -> str:
    return words(
        "That would leave {n:person} with a promise and no caller: {who}. Let a caller serve them.",
        n=count,
        who=first_of(names, count, on_a_page=True),
    )


def _too_few(
    words: Words, names: list[str], count: int, callers: list[str], capacity: int, lanes: int, remedies: Remedies
) -> str:
    return (
        f"callers: the promises to {counted(count, 'arm')}, {first_of(names, count)}, can take {lanes} places in a "
        f"step. Only {some_of(callers)} can serve them, with a capacity of {capacity}. "
        f"Raise {what_to_raise(remedies)}."
    )


def _too_few_on_a_page(
    words: Words, names: list[str], count: int, callers: list[str], capacity: int, lanes: int, remedies: Remedies
) -> str:
    return words(
        "The promises to {n:person} ({who}) take {lanes:call} {a_week}. Only {callers:listed} can serve them, and can "
        "make {capacity:,}. Allow {raised}, let another caller serve them, or promise less often.",
        n=count,
        who=first_of(names, count, on_a_page=True),
        lanes=lanes,
        callers=callers,
        capacity=capacity,
        raised=" and ".join(f"{listed([name])} {most:,}" for name, most in remedies.capacities.items()),
    )


WORDINGS: dict[str, Wording] = {
    "unknown_caller": Wording(_unknown_caller, CHANGED_SINCE),
    "caller_serves_unknown_field": Wording(
        "callers: {caller:quoted} serves by {field:quoted}, which is no text feature. It can be {fields:some_of}.",
        CHANGED_SINCE,
    ),
    "caller_serves_unknown_group": Wording(
        _unknown_group, "{caller:named} serves the group {name:named}. Change that first, on the callers' page."
    ),
    "leave_without_calendar": Wording("callers: {caller:quoted} has `away`, which needs a `calendar`."),
    "leave_backwards": Wording(
        "callers: {caller:quoted} is away from {first:date} to {last:date}, which ends before it begins.",
        "The leave from {first:day} to {last:day} ends before it begins.",
    ),
    "promised_without_a_caller": Wording(_left_out, _left_out_on_a_page),
    "callers_too_few": Wording(_too_few, _too_few_on_a_page),
    "included_have_no_caller": Wording(
        "include: no caller who serves {names:some_of} has a place left in this step. "
        "Leave them out, or raise `capacities`.",
        "No caller who serves {names:listed} has room this {week}, so they cannot be added to the list.",
    ),
    "added_joined_since": plain("{name:named} joined after this list was made. Add them to the next one."),
    "no_list_yet": Wording("No step has been decided.", "No list has been made yet."),
    # Keys.
    "key_is_a_callers": Wording(
        "This key is a caller's. It may read that caller's list, and send outcomes for it as JSON.",
        "Your link opens your own list, and nothing else.",
    ),
    "not_on_callers_list": Wording(
        "{name:quoted} is not on this caller's list for step {step}.", "That {person} is not on your list."
    ),
    "caller_key_needs_one_deployment": Wording("deployments: a caller's key needs exactly one."),
    "caller_beside_another_role": Wording("caller: it is for a key whose role is caller."),
    # Contact details.
    "too_many_contact_titles": Wording(
        "contact: a deployment keeps up to {most} different titles.", "Keep up to {most} columns."
    ),
    "cell_contact_too_long": plain("is longer than the {most} characters that a contact detail may have."),
}
