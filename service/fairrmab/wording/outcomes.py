"""About what is reported of a step: states, rewards, and who was reached."""

from fairrmab.wording.shared import CALLS_NOT_READ, NOT_SHOWN
from fairrmab.wording.words import Wording, Words, counted, plain, quoted, some_of

_MOST_IN_A_WARNING = 5  # ids or titles
_LONGEST_TITLE_IN_AN_OPTION = 40
_ADVICE_ASSUMED = "All advice of step {step} is assumed to have been carried out: "
_HOW_TO_REPLACE = "Leave it out, or replace it through feedback with `correct`."


def _not_a_state(words: Words, field: str, label: object, name: str, states: list[str]) -> str:
    known = ", ".join(quoted(state) for state in states)
    return f"{field}: {quoted(label)} for arm {quoted(name)} is not a state. The states are {known}."


def _advised_arms_unlisted(words: Words, names: list[str], step: int) -> str:
    return (
        f"The file leaves out {counted(len(names), 'arm')} advised in step {step} and still without an outcome: "
        f"{some_of(names, _MOST_IN_A_WARNING)}. Such a call is assumed to have been made. With `unlisted=failed` it "
        "counts as failed."
    )


def _already_reached(words: Words, names: list[str], step: int) -> str:
    return (
        f"These were reached in step {step}, so a failed try changes nothing: {some_of(names, _MOST_IN_A_WARNING)}. "
        "If they were not, send the file as feedback with `correct`."
    )


def _activated_column_unread(words: Words, titles: list[str], step: int) -> str:
    likeliest = titles[0]
    return words(_ADVICE_ASSUMED, step=step) + (
        f"there is no `activated` column, and {some_of(titles, _MOST_IN_A_WARNING)} was not read. If "
        f"{quoted(likeliest)} says who was reached, give `column=activated={likeliest[:_LONGEST_TITLE_IN_AN_OPTION]}`."
    )


def _retired_arms_on_sheet(words: Words, names: list[str]) -> str:
    return f"These have retired, and cannot be advised: {some_of(names, _MOST_IN_A_WARNING)}."


def _kept_cell_too_long(words: Words, names: list[str], longest: int) -> str:
    return (
        f"A workbook cuts a kept cell of {some_of(names, _MOST_IN_A_WARNING)} at {longest:,} characters. CSV does not."
    )


WORDINGS: dict[str, Wording] = {
    "not_enrolled_in_step": Wording(
        api="{field}: arm {name:quoted} was not enrolled in step {step}. Leave it out.",
        page="{name:named} was not on the roster in that {week}. Leave them out.",
    ),
    "erased_before_step": Wording(
        api="{field}: it names an arm that was erased before step {step}, and so had no call in it. Leave it out.",
        page="This is someone who had been erased before that {week}. Leave them out.",
    ),
    "outcomes_contradict_activated": Wording(
        api="outcomes: that of arm {name:quoted} is not what `activated` says. Send only one of the two."
    ),
    # States.
    "reported_state_unknown": Wording(api=_not_a_state),
    "measurements_without_cuts": Wording(
        api="measurements: the deployment has no `state_cuts` to make them states. Set those, or send states."
    ),
    "measurement_contradicts_state": Wording(
        api="measurements: that of arm {name:quoted} gives another state than `states` does. Send one."
    ),
    "state_contradicts_record": Wording(
        api="{field}: arm {name:quoted} already has the state {known:quoted} for step {step}, not {given:quoted}. "
        + _HOW_TO_REPLACE,
        page="{name:named} is already on record as {known:named} for that {week}. Correct it on its list.",
    ),
    # Rewards.
    "rewards_beside_state_rewards": Wording(
        api="rewards: this deployment has state_rewards, so it takes no rewards. Leave them out."
    ),
    "reported_reward_refused": Wording(
        api="rewards: {reward:exact} for arm {name:quoted} in step {step} {reason}",
        page="{reward:exact} for {name:named} {reason}",
    ),
    "reward_contradicts_record": Wording(
        api="rewards: arm {name:quoted} already has the reward {known:exact} for step {step}, not {given:exact}. "
        + _HOW_TO_REPLACE,
        page="{name:named} already has the result {known:number} for that {week}. Correct it on its list.",
    ),
    # Ticks and files.
    "ticks_overtaken": Wording(
        api="Some of these were changed meanwhile.",
        page="Someone else has just changed {names:listed}. Their tick is shown now, and your other ticks are still "
        "here. Check, and save again.",
    ),
    "feedback_file_reports_nothing": Wording(
        api="The file reports nothing. Fill in who was reached, as yes or no, or their rewards or states.",
        page="The file says nothing of anyone. Fill in who was reached, as yes or no.",
    ),
    # Warnings about a sheet.
    "advised_arms_unlisted": Wording(
        api=_advised_arms_unlisted,
        page="{names:listed}: on that list, not in this file, and without a tick.",
    ),
    "failed_after_reached": Wording(
        api=_already_reached,
        page="{names:listed}: not reached in this file, but already on record as reached. That stays.",
    ),
    "reached_mostly_off_the_list": Wording(
        api="Of the {reached:counted arm} that the sheet has as reached, {off_the_list:,} were not on the list of "
        "step {step}. Is it a file of another step?",
        page="The file has {reached:person} as reached, and {off_the_list:,} of them were not on that list. "
        "Is it from another {week}?",
    ),
    "activated_column_empty": Wording(
        api=_ADVICE_ASSUMED + "the column {title:quoted} is empty.",
        page="The column {title:named} is empty, so it does not say who was reached.",
    ),
    "activated_column_unread": Wording(api=_activated_column_unread, page=CALLS_NOT_READ),
    "sheet_reports_nothing": Wording(
        api="The sheet gives no state, no reward, and nobody as reached or not. Is it a blank one?",
        page="The sheet does not say how anyone is doing. If it should, choose that column below.",
    ),
    "listed_arms_have_no_row": Wording(
        api="These are on the list and have no row in the sheet, so their kept columns are empty: {names:some_of}.",
        page=NOT_SHOWN,
    ),
    "retired_arms_on_sheet": Wording(
        api=_retired_arms_on_sheet,
        page="{names:listed} left earlier, and cannot be on the list.",
    ),
    "kept_cell_too_long": plain(_kept_cell_too_long),
}
