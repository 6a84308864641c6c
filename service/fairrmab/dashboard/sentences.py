"""What a page says of a refusal, a warning or a note, by its code and from its facts."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from fairrmab.engine.arm_columns import is_set
from fairrmab.engine.floors.admission import shortest_period
from fairrmab.engine.floors.limits import NEVER
from fairrmab.engine.setup import Setup
from fairrmab.errors import Said
from fairrmab.wording.message import Message
from fairrmab.wording.shared import FIELDS
from fairrmab.wording.words import MOST_NAMED, Words, day_in_words, exact, named

DONE = {
    "created": "The programme is set up. Now make its first list.",
    "decided": "The list is made.",
    "ticked": "Your ticks are saved.",
    "confirmed": "Saved. This {week} is ticked off in full, and now counts.",
    "undone": "The list was taken back.",
    "saved": "Saved. It applies from the next list.",
    "added": "Added. They can be on the next list.",
    "roster": "The roster was updated.",
    "retired": "They have left, and will be on no further list.",
    "resumed": "They are back on the roster.",
    "reset": "Their failed {calls} no longer count. If they are owed {a_call}, they are on the next list with room.",
    "erased": "Their id and details were erased.",
    "imported": "The records were added.",
    "withdrawn": "The file was withdrawn, and what it taught is forgotten.",
    "deleted": "The programme was deleted.",
}
# No page shows these outside its technical details. Users' own words, which stand in quotes, may hold any.
_API_TERMS = re.compile(r"[`_]|\b(arms?|steps?|deployments?|floors?|budget|states?|rewards?|activat\w+)\b")
_QUOTED = re.compile(r"""(?<!\w)('(\\.|[^'\\])*'|"(\\.|[^"\\])*"|['"].{76}\.\.\.)""")
_UNWORDED = "That could not be done."


def what_calls_allow(words: Words, budget: int, people: int) -> str:
    reach = "{budget:call} {a_week} {budget:reaches/reach} {n:person} {every} at best."
    return words(reach, budget=budget, n=people, every=words.every(max(1, -(-people // budget))))


def _easier_promise(words: Words, setup: Setup, name_of: Callable[[int], str]) -> tuple[int, str] | None:
    """The least period that fits, and whom to give it. Their page changes one person's, and Rules everyone's."""
    layout, budget = setup.layout, setup.budget
    own = setup.enrolled & (
        is_set("min_share", setup.columns["min_share"]) | is_set("max_gap", setup.columns["max_gap"])
    )
    has_gaps = bool((layout.limits.max_gap[setup.enrolled] < NEVER).any())
    if has_gaps and (period := shortest_period(layout, budget, own, as_a_gap=True, keeping_longer=True)):
        arms = np.flatnonzero(own & (layout.limits.period < period)).tolist()
        if len(arms) <= MOST_NAMED:
            advice = "{names:listed} {n:has/have} a promise of their own. Make it {period:week} or more"
            return period, words(advice, names=list(map(name_of, arms)), n=len(arms), period=period)
    if period := shortest_period(layout, budget, setup.enrolled, as_a_gap=has_gaps, keeping_longer=False):
        whom = "everyone " if own.any() else ""
        return period, words("Promise {whom}{period:week} or more", whom=whom, period=period)
    return None


def _too_few_calls(words: Words, setup: Setup, name_of: Callable[[int], str], **_: Any) -> str:
    layout, budget = setup.layout, setup.budget
    people = int((setup.enrolled & (layout.limits.period < NEVER)).sum())
    if (easier := _easier_promise(words, setup, name_of)) is None:
        least = "The least {calls} of the groups, with the promises, take {lanes:call} {a_week}, and you make {budget}."
        return words(least + " Lower them, or make {lanes:call}.", lanes=layout.lanes, budget=budget)
    period, advice = easier
    sentences = [what_calls_allow(words, budget, people)]
    if period > -(-people // budget):
        sentences.append("With your other rules it takes longer.")
    sentences.append(advice + words(", or make {lanes:call}.", lanes=layout.lanes))
    return " ".join(sentences)


def _budget_cut(words: Words, budget: int, usual: int, late: list[str], later: int) -> str:
    if budget < usual:
        sentences = [words("This list has {budget:call}, and not the usual {usual:,}.", budget=budget, usual=usual)]
    else:
        sentences = [words("This list limits the {calls} of a group.")]
    if late:
        sentences.append(words("It leaves off {late:listed}, who will then be overdue.", late=late))
    else:
        sentences.append("Nobody whom it leaves off is overdue after it.")
    if later:
        sentences.append(words("About {n:,} {n:other/others} will be overdue in the {weeks} after.", n=later))
    return " ".join(sentences)


def _labels(words: Words, fields: list[str]) -> str:
    return " and ".join(named(words(FIELDS[name])) for name in fields)


def _example(words: Words, cells: dict[str, str]) -> str:
    shown = (f"{words(FIELDS[name]).lower()}: {named(value)}" for name, value in cells.items() if name in FIELDS)
    return f"For example, row {cells['row']} is read as {', '.join(shown)}."


def _empty_period(words: Words, backwards: bool, days: list[int]) -> str:
    problem = "The period ends before it begins." if backwards else words("No {week} begins in that period.")
    return problem + (" The lists run from {} to {}.".format(*map(day_in_words, days)) if days else "")


def _comparison_too_small(words: Words, of_calls: bool, least_share: float, **facts: Any) -> str:
    noun, other = "call" if of_calls else "person", " It would take {least:.1f}% or more" * (least_share <= 0.5)
    problem = f"{{share:percent}} of {{size:{noun}}} is too few for a plain rota to be compared."
    remedy = f"{f'{other}, or' if other else ' It would take'} at least {{least_size:{noun}}}."
    return words(problem + remedy, least=-(-1000 * least_share // 1) / 10, **facts)


def _box(pattern: str) -> Callable[..., str]:
    def sentence(words: Words, label: str, of: str, **facts: Any) -> str:
        which = " for ".join(map(named, filter(None, [words(label), of])))
        return f"{which}: {words(pattern, **facts)}"

    return sentence


_SENTENCES: dict[str, str | Callable[..., str]] = {
    "parts": lambda words, parts: "".join(worded(words, part) for part in parts),
    "told_elsewhere": "",
    "no_floors": "",
    # Getting about.
    "changed_since": "The programme has changed since you opened that page. This is how it stands now, so look again.",
    "form_expired": "This form has expired, or came from another site. Open the page again, with cookies allowed.",
    "read_only": "Your key may look, but not change anything. Sign in with one that may.",
    "key_limited": "Your key may set up only the programmes that it was made for. Use one of their names.",
    "no_such_programme": "There is no programme {name:named}, or your key may not see it.",
    "no_such_page": "There is no such page.",
    "no_such_week": "There is no list for that {week}. It may have been taken back.",
    "no_list_yet": "No list has been made yet.",
    "name_differs": "The name that you typed is not this programme's, so nothing was deleted.",
    "not_sure": "Tick the box first, since this cannot be undone.",
    # Boxes.
    "box_empty": _box("give a number."),
    "box_not_a_number": _box("{text:named} is not a number."),
    "box_ambiguous": _box("{text:named} can be read in two ways. Leave out the mark, or add a decimal place."),
    "box_out_of_range": _box("give a {kind} from {low} to {high:,.0f}, and not {text:named}."),
    "not_a_date": "{text:named} is not a date. Write it like 2027-01-04.",
    "unfit_name": "Give the programme a name of up to 200 characters, without “/” and not of dots alone.",
    "unfit_text": "{text:named} is empty, too long, or holds a sign that cannot be stored. Use up to 200 characters.",
    "name_taken": "There is already a programme {name:named}. Choose another name.",
    "named_twice": "{name:named} is there twice, or was used before. Each needs a name of its own.",
    "too_few_states": "Name two or more ways in which someone can be doing, with commas between.",
    "too_many_states": "Name up to {most} ways in which someone can be doing.",
    "too_large": "That is more than one programme can hold. Split the roster, or use fewer details.",
    "wrong_cuts": "Give {needed} {needed:cut-off/cut-offs, rising}: one fewer than the ways of doing.",
    # Rules.
    "too_few_calls": _too_few_calls,
    "every_not_whole": "“At least once” needs a whole number of {weeks}.",
    "every_unused": "To give everyone this promise, choose its kind. To leave each their own, empty the box.",
    "every_empty": "Say in how many {weeks} everyone gets {a_call}, or choose “No promise”.",
    "rest_too_long": "Leaving {rest:week} free would break a promise. Leave {most} at most, or promise less often.",
    "cap_too_low": lambda words, cap, least, **_: words(
        "{Calls} in at most {cap:percent} of {weeks} would break a promise. Allow {least}% or more, or promise less.",
        cap=cap,
        least=exact(-(-10_000 * least // 1) / 100),
    ),
    "group_bounds_cross": "{group:named} cannot have at least {least:call} and at most {most:,}. Change one.",
    "group_too_few_calls": "{group:named} may have {most:call} {a_week}, and the promises to its {people} take "
    "{needed:,}. Allow it {needed:,}, or promise less often.",
    "group_too_small": "{group:named} has {size:person}, who cannot take {least:call} in every {week}. "
    "Ask for {most:,} at most, or add {people}.",
    "method_cannot": "This programme was set up with a method that cannot keep that rule, or use such details.",
    "needs_a_model": "This programme's method needs figures for each newcomer, which only its engineer can send.",
    "comparison_running": "A comparison is running. End it before you start another.",
    "comparison_too_small": _comparison_too_small,
    # People.
    "unknown_id": "Nobody on the roster has the id {name:named}.",
    "unfit_id": lambda words, reason: f"The id {worded(words, reason)}",
    "id_lookalike": "There is no {name:named}, but there is {twin:named}. Write it the same way.",
    "id_known": "{name:named} is already on the roster, so nobody was added.",
    "id_left": "{name:named} was on the roster and has left, so nobody was added. You can bring them back.",
    "id_personal": "{name:named} looks like a name or a phone number, and ids are stored. Use a reference number, "
    "or tick the box that allows it.",
    "ids_personal": "The column {title:named} looks like names or phone numbers, and ids are stored. Choose a column "
    "of reference numbers, or tick the box that allows it.",
    "unknown_groups": "The file names {names:listed} as a group, and the programme has no such group yet.",
    "too_many_features": "Choose up to {most} details to learn from, each with a short title.",
    "unfit_feature": "The detail {title:named} has too many different values, or one of another sort than the rest.",
    "feature_left_out": "{title:named} differs for nearly everyone, so nothing can be learned from it.",
    "added_as_left": "{names:listed} would be added as having left.",
    "have_left": "{names:listed} left earlier, and cannot be on the list.",
    # A list.
    "list_exists": "The list for that {week} has been made already, and differently. To replace it, take it back.",
    "date_too_early": "The last list is for {day:day}. Choose that day or a later one.",
    "cannot_be_added": lambda words, name, has_left: (
        f"{named(name)} {'has left' if has_left else 'is marked as away'}, and so cannot be added to the list."
    ),
    "too_many_added": "You added {added:person} by hand, and there {budget:is/are} {budget:call}. Add fewer, or "
    "allow {added:call} this time.",
    "budget_cut": _budget_cut,
    "too_many_kept": "Choose up to {most} columns to show on the list.",
    "unticked": "Say first what became of those on the last list who have no tick.",
    "ticks_overtaken": "Someone else has just changed {names:listed}. Their tick is shown now, and your other ticks "
    "are still here. Check, and save again.",
    "nobody_named": "Nobody on this list is in the column {title:named}. Choose the column that holds their ids.",
    "not_on_roster_then": "{name:named} was not on the roster in that {week}. Leave them out.",
    "result_refused": lambda words, name, result, why: f"{exact(result)} for {named(name)} {worded(words, why)}",
    "result_out_of_range": "is outside the results, which run from {low:number} to {high:number}.",
    "result_not_reached": "is a result for someone who was not reached. Leave it out, or mark them as reached.",
    "has_another_result": "{name:named} already has the result {known:number} for that {week}. Correct it on its list.",
    "has_another_state": "{name:named} is already on record as {known:named} for that {week}. Correct it on its list.",
    "empty_period": _empty_period,
    # Files.
    "no_file": "Choose a file first: an .xlsx workbook or a CSV file of up to {most} MB.",
    "no_titles": "The first row begins with {title:named}, which looks like an id. Put a row of titles above it.",
    "choose_ids": "Choose the column that holds the ids.",
    "explain_words": "Say below what the words under {title:named} mean.",
    "no_such_column": "The file has no column {title:named}. Choose again below.",
    "no_such_sheet": "The workbook has no such tab. Choose one below.",
    "columns_missing": lambda words, fields: f"Choose a column for {_labels(words, fields)} below.",
    "which_column": lambda words, field, titles: f"Which column is to be read for {_labels(words, [field])}?",
    "which_sheet": "The workbook has several tabs with the same titles. Which is for this {week}?",
    "which_run": "The file has several runs of columns. Which says how everyone was doing?",
    "not_wide": "No run of titles looks like dates or like “Week 1”. Say below that each date has a row.",
    "wrong_encoding": "The letters in row {row} cannot be read. Choose the file's alphabet below, or save it as "
    "CSV UTF-8.",
    "looks_like_floors": "The column {title:named} looks like promised shares. Choose it below, or rename it.",
    "groups_not_read": "The column of groups was not read. Choose it below to use it.",
    "sheet_read": "The tab {sheet:named} was read. You can choose another below.",
    "rows_read": "{rows:,} {rows:row was/rows were} read.",
    "example_row": _example,
    "read_by_its_words": lambda words, field, title: f"{named(title)} was read for {_labels(words, [field])}.",
    "cell_not_a_number": "is not a number. Write it as 0.25, 0,25 or 25%, or leave the cell empty.",
    "cell_blank": "is empty. Write yes or no, or tick below that an empty cell means no.",
    "cell_not_yes_or_no": "is neither yes nor no. Mend it in the file, or choose another column.",
    "cell_not_a_state": lambda words, states, is_number: (
        words("is none of {states:listed}. ", states=states)
        + ("For numbers, give cut-offs under Rules." if is_number else "Mend it, or choose another column.")
    ),
    "cell_without_cuts": "is a number, and there are no cut-offs to read it by. Give them under Rules.",
    "cell_two_states": "disagrees with how the same row says that they are doing. Use one of the two columns.",
    "cell_numbers_and_dates": "is not written like the rest. Use dates or numbers in this column, and not both.",
    "cell_of_another_kind": lambda words, kind: (
        f"is {'too long' if kind == 'text' else f'not {kind}, as the others are'}. Mend it, or leave it empty."
    ),
    "cell_unknown_id": "is not on the roster. Check the id, or tick below to skip such rows.",
    "cell_repeated_id": "is also in row {row}. List everyone once.",
    "cell_lookalike": "looks like {twin:named}, who is on the roster. Write it the same way, or list both.",
    "cell_not_a_gap": "is not a whole number of {weeks}, from 1 up.",
    "cell_not_a_year": "is not a year. Write it in full, or choose no column for the year.",
    "cell_new_year": "seems to be of a new year. Add a column with the year.",
    "cell_part_of_sum": "is part of a sum of {total:number} for one {week}, which ",
    # What might leave a false record.
    "file_says_nothing": "The file says nothing of anyone. Fill in who was reached, as yes or no.",
    "sheet_blank": "The sheet does not say how anyone is doing. If it should, choose that column below.",
    "unlisted": "{names:listed}: on that list, and not in this file. What happened?",
    "reached_not_listed": "The file has {reached:person} as reached, and {strangers:,} of them were not on that list. "
    "Is it from another {week}?",
    "reached_column_empty": "The column {title:named} is empty, so it does not say who was reached.",
    "calls_not_read": "No column is chosen for who was reached, and {titles:listed} may say so.",
    "absence_not_read": "No column is chosen for who is available, and {titles:listed} may say so.",
    "repeats_week": "This says just what the sheet of {day:day} said. Is it an old file?",
    "replaces_ticks": "This file says otherwise than the ticks for {names:listed}, and would replace them.",
    # Past records.
    "future_dates": "The records run to {last:day}, which is still to come. Check the dates, and their order below.",
    "weeks_from_sunday": "Its numbered dates were taken to begin on a Sunday, as in disease reporting.",
    "length_needed": "To join rows, say below how many days there are from one {week} to the next.",
    "rows_clash": "Rows {rows[0]} and {rows[1]} are of one {person} in one {week}, and they differ. Keep one, or "
    "choose below how to join them.",
    "rows_too_close": "Rows {rows[0]} and {rows[1]} are of one {person}, and look like two tries in one {week}. Give "
    "the days in {a_week} below, and choose how to join such rows.",
    "needs_dates": "This file numbers its {weeks}. Leave the days and the first day empty.",
    "start_needs_joining": "The first day matters only where rows are joined. Choose how, or leave it empty.",
    "other_length": "Earlier files had {days:number} days from one {week} to the next. Use the same.",
    "rows_of_own_weeks": "{rows:,} {rows:row repeats/rows repeat} this programme's own {weeks}.",
    "clashes_with_import": "Row {row} contradicts a file that was added before. Remove it, or withdraw that file.",
    "no_two_weeks_running": "Nobody is seen in two {weeks} running, so the file teaches less.",
    "may_be_dates": "If the numbers stand for dates, title their column “date”.",
    # The comparison.
    "outcomes_on_contact": "You mostly learn how someone is doing by reaching them, and the two sides reach "
    "different {people}. Record it for everyone, or for a random sample.",
    "outcomes_missing_unevenly": "There are records for {learned:.0%} on the learned side and {rota:.0%} on the rota.",
    "leaving_unevenly": "{learned:.0%} of the learned side have left, and {rota:.0%} of the rota. Those who stay "
    "may differ.",
    "advice_uneven": "Promises, rules or absences kept one side from its part of the {calls}, which bears on this.",
}


def code_of(message: str) -> str:
    return message.code if isinstance(message, Said | Message) else ""


def worded(words: Words, message: str) -> str:
    """A message without a code is passed on where it is plain already, as most about a file's form are."""
    if isinstance(message, Message):
        if message.code == "parts":
            return "".join(worded(words, part) for part in message.facts["parts"])
        return message.on_a_page(words)
    if not isinstance(message, Said):
        return _UNWORDED if _API_TERMS.search(_QUOTED.sub("", message)) else message
    sentence = _SENTENCES[message.code]
    return words(sentence, **message.facts) if isinstance(sentence, str) else sentence(words, **message.facts)
