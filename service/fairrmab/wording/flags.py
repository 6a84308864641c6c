"""About columns of yes and no: which way round they are, and whether they bar a call."""

from typing import Any

from fairrmab.wording.words import Wording, Words, named, plain

_EFFECTS = {  # of a yes, and of a no
    "activated": ("reached", "not reached"),
    "action": ("reached", "not reached"),
    "include": ("must be on the list", "need not be on the list"),
}


def _barring(retires: bool) -> str:
    return "takes someone off the roster" if retires else "keeps someone off this list"


def _word(word: str) -> str:
    return named(word) if word else "an empty cell"


def _flag_bars(words: Words, title: str, word: str, retires: bool) -> str:
    return f"{_word(word)} under {named(title)} {_barring(retires)}"


def _bars_read(words: Words, title: str, yes_bars: bool | None, retires: bool, n_barred: int, n_others: int) -> str:
    what = {True: "yes", False: "no", None: "a word such as “deceased”"}[yes_bars]
    counts = words("{n:counted row}, and not to {m:,}", n=n_barred, m=n_others)
    return f"Under {named(title)}, {what} {_barring(retires)}. That applies to {counts}."


def _flags_read(words: Words, title: str, field: str, is_reversed: bool, n_yes: int, n_no: int) -> str:
    yes, no = _EFFECTS[field]
    counts = f"That makes {n_yes:,} “{yes}” and {n_no:,} “{no}”."
    return f"Under {named(title)}, yes means “{no if is_reversed else yes}”. {counts}"


def _with_choices(what: str) -> Wording:
    def for_the_api(words: Words, title: str, choices: dict[str, str]) -> str:
        listed = "; ".join(f"`{option}` if {meaning}" for option, meaning in choices.items())
        return f"The column {title!r} holds {what}, and was not read. Give {listed}."

    def on_a_page(words: Words, title: str, **_: Any) -> str:
        return f"The column {named(title)} holds {what}, and was not read."

    return Wording(for_the_api, on_a_page)


WORDINGS: dict[str, Wording] = {
    "what_yes_means": plain("What does yes mean under {title:named}?"),
    "does_the_column_bar": plain("The column {title:named} may say who is not to be contacted. Does it?"),
    "does_the_word_bar": plain(
        lambda words, title, word: f"Is someone with {_word(word)} under {named(title)} not to be contacted?"
    ),
    "bar_meaning_unknown": plain("value: a word under {title:quoted} either bars or allows, and not {meaning:quoted}."),
    # What each answer does.
    "yes_is_read_as": plain(lambda words, field, is_yes: f"yes means “{_EFFECTS[field][0 if is_yes else 1]}”"),
    "flag_bars": plain(_flag_bars),
    "word_allows": plain(lambda words, word: f"someone with {_word(word)} may be contacted"),
    "days_to_call_back": plain("nobody is to be contacted before their day"),
    "column_does_not_matter": plain("{title:named} does not matter"),
    "column_no_longer_matters": plain("{title:named} no longer matters"),
    # What was done.
    "bars_read": plain(_bars_read),
    "flags_read": plain(_flags_read),
    "flags_not_read": _with_choices("yes and no"),
    "days_not_read": _with_choices("days that are still to come"),
}
