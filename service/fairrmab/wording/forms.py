"""What only a page says: the labels of its boxes for numbers, what a form can get wrong, and what it has done."""

from typing import NamedTuple

from fairrmab.wording.shared import (
    CHANGED_SINCE,
    FORM_EXPIRED,
    NO_SUCH_PAGE,
    NO_SUCH_WEEK,
    READ_ONLY,
    TOO_LARGE,
    TOO_MANY_STATES,
    UNKNOWN_ID,
    WRONG_CUTS,
)
from fairrmab.wording.words import Wording, Words, named, plain

# By the `done` of the link that follows a form.
DONE = {
    "created": "The programme is set up. Now make its first list.",
    "decided": "The list is made.",
    "ticked": "Your ticks are saved.",
    "confirmed": "Saved. This {week} is ticked off in full.",
    "undone": "The list was taken back.",
    "saved": "Saved. It applies from the next list.",
    "added": "Added. They can be on the next list.",
    "roster": "The roster was updated.",
    "retired": "They have left, and will be on no further list.",
    "barred": "They will be on no further list, whatever a roster says.",
    "resumed": "They are back on the roster.",
    "reset": "Their failed {calls} no longer count. If they are owed {a_call}, they are on the next list with room.",
    "erased": "Their id and details were erased.",
    "imported": "The records were added.",
    "withdrawn": "The file was withdrawn, and what it taught is forgotten.",
    "listed": "They were added to the list.",
    "revoked": "Their links have ended.",
    "forgotten": "All names and numbers were removed.",
    "deleted": "The programme was deleted.",
}


class Caption(NamedTuple):
    label: str
    hint: str = ""


# By the name of a box for a number.
CAPTIONS = {
    "budget": Caption("{Calls} that you can make in {a_week}"),
    "every": Caption("{A_call} for everyone every … {weeks}"),
    "own_every": Caption("A promise of their own: at least once in every … {weeks}", "Empty is the usual promise."),
    "first": Caption(
        "A first {call} within … {weeks} of joining", "Also for those there at the start. Empty is no promise."
    ),
    "rest": Caption("After {a_call}, leave … {weeks} free", "With 1, never two {weeks} in a row."),
    "most_often": Caption("Nobody gets {a_call} in more than … % of {weeks}"),
    "tries": Caption(
        "Further tries for each {call} owed on average",
        "Whoever is due is tried until reached, or until they seem out of reach. With 0, nobody is tried again.",
    ),
    "late": Caption("An average may run … {weeks} late", "For a promise that is kept on average."),
    "fading": Caption("Old records count half after … {weeks}", "For when {people} change over time. Empty is never."),
    "best_result": Caption("If the aim is results, the best is", "They run from 0 to this."),
    "cuts": Caption(
        "If you record a number instead, the cut-offs",
        "With 30, below 30 is the worse and 30 or more the better. For three ways, give two: 30 120.",
    ),
    "least": Caption("Least {calls} in {a_week}"),
    "most": Caption("Most {calls} in {a_week}"),
    "limit": Caption("Most {calls} this time"),
    "this_budget": Caption("{Calls} this time", "Empty is the usual number."),
    "reserves": Caption("Reserves", "They stand in where {a_call} fails."),
    "capacity": Caption("The most {calls} that they can make in {a_week}"),
    "capacity_now": Caption("Most {calls} this time"),
    "result": Caption("Result"),
    "feature": Caption(""),  # The feature's own name stands in.
    "rota": Caption("Put … % of {people} on the plain rota", "Up to 50."),
    "days": Caption("Days from one {week} to the next", "Empty is the usual gap in the file."),
}


def _which_box(words: Words, box: str, of: str = "") -> str:
    """For example, “Most calls in a week” for “north”."""
    label = words(CAPTIONS[box.partition(".")[0]].label)
    return " for ".join(named(part) for part in (label, of) if part)


def _box_empty(words: Words, box: str) -> str:
    return f"{_which_box(words, box)}: give a number."


def _box_not_a_number(words: Words, box: str, of: str, text: str) -> str:
    return f"{_which_box(words, box, of)}: {named(text)} is not a number."


def _box_ambiguous(words: Words, box: str, of: str, text: str) -> str:
    problem = f"{named(text)} can be read in two ways. Leave out the mark, or add a decimal place."
    return f"{_which_box(words, box, of)}: {problem}"


def _box_out_of_range(words: Words, box: str, of: str, text: str, low: float, high: float, whole: bool) -> str:
    wanted = "a whole number" if whole else "a number"
    limits = words("from {low:exact} to {high:,.0f}", low=low, high=high)
    return f"{_which_box(words, box, of)}: give {wanted} {limits}, and not {named(text)}."


WORDINGS: dict[str, Wording] = {
    # Getting about.
    "form_changed_since": plain(CHANGED_SINCE),
    "form_no_such_page": plain(NO_SUCH_PAGE),
    "form_no_such_week": plain(NO_SUCH_WEEK),
    "form_no_list_then": plain("There is no list for {day:day}."),
    "form_garbled": plain(FORM_EXPIRED),
    "form_read_only": plain(READ_ONLY),
    "name_differs": plain("The name that you typed is not this programme's, so nothing was deleted."),
    "not_sure": plain("Tick the box first, since this cannot be undone."),
    # Boxes.
    "box_empty": plain(_box_empty),
    "box_not_a_number": plain(_box_not_a_number),
    "box_ambiguous": plain(_box_ambiguous),
    "box_out_of_range": plain(_box_out_of_range),
    "box_one_or_two": plain(
        "{text:named} can be read in two ways. Write {first}.{second} for one cut-off, or {first} {second} for two."
    ),
    "form_name_twice": plain("There is {other:named} already, so {name:named} cannot be added. Choose another name."),
    "form_needs_a_caller": plain("Give a name."),
    "contact_too_long": plain("A contact detail can have up to {most} characters."),
    "unfit_text": plain(
        "{text:named} is empty, too long, or holds a sign that cannot be stored. Use up to {most} characters."
    ),
    # Setting up, and the rules.
    "form_unfit_name": plain(
        "Give the programme a name of up to {most} characters, without “/” and not of dots alone."
    ),
    "form_too_few_states": plain("Name two or more ways in which someone can be doing, with commas between."),
    "form_too_many_states": plain(TOO_MANY_STATES),
    "form_too_many_groups": plain(TOO_LARGE),
    "form_wrong_cuts": plain(WRONG_CUTS),
    "every_not_whole": plain("“At least once” needs a whole number of {weeks}."),
    "every_unused": plain("To make this promise, choose its kind. To make none, empty the box."),
    "every_empty": plain("Say in how many {weeks} everyone gets {a_call}, or choose “No promise”."),
    # People.
    "form_unknown_id": plain(UNKNOWN_ID),
    "form_unfit_id": plain("The id {reason}"),
    "form_id_lookalike": plain("There is no {name:named}, but there is {twin:named}. Write it the same way."),
    "id_known": plain("{name:named} is already on the roster, so nobody was added."),
    "id_left": plain("{name:named} was on the roster and has left, so nobody was added. You can bring them back."),
    "id_personal": plain(
        "{name:named} looks like a name or a phone number, and ids are stored. Use a reference number, "
        "or tick the box that allows it."
    ),
    "form_needs_one_id": plain("Give the one id that is to stand for them."),
    "form_needs_a_day": plain("Give the day."),
    # A list.
    "week_has_a_list": plain("The {week} of {day:day} has its list already. To make it anew, take it back first."),
    "unticked": plain("Say first what became of those on the last list who have no tick."),
    # Files.
    "no_file": plain("Choose a file first: an .xlsx workbook or a CSV file of up to {most} MB."),
    "form_no_titles": plain(
        "The first row begins with {title:named}, which looks like an id. Put a row of titles above it."
    ),
    "choose_ids": plain("Choose the column that holds the ids."),
    "ids_personal": plain(
        "The column {title:named} looks like names or phone numbers, and ids are stored. Choose a column "
        "of reference numbers, or tick the box that allows it."
    ),
    "explain_words": plain("Say below what the words under {title:named} mean."),
    "named_twice": plain("The file has several rows for {names:listed}, and they differ. What should the list show?"),
    "numbers_need_cuts": plain(
        "The column {title:named} holds numbers. Under Rules, give the cut-offs that turn them into how someone is "
        "doing. Then choose it here as “A number for how they are doing”."
    ),
    "file_and_typed_ids": plain("You typed ids, and chose a file too. Give one of the two."),
    "nobody_named": plain(
        "Nobody on this list is in the column {title:named}. Choose the column that holds their ids."
    ),
    "form_future_dates": plain(
        "The records run to {last:day}, which is still to come. Check the dates, and their order below."
    ),
}
