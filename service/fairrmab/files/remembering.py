"""Which of the titles and words that earlier files were given hold for this one?

Words such as "spoke" mean the same in any column, and in any kind of file. But that yes means no, or that 1 is lapsed,
holds only for the column that it was said of.
"""

from collections.abc import Sequence

from fairrmab.errors import Invalid
from fairrmab.files.cells import MISSING, YES_OR_NO, looks_like_a_number
from fairrmab.files.columns import word_in
from fairrmab.files.headers import places_of
from fairrmab.files.kinds import FileKind
from fairrmab.files.upload import Mappings, Memory
from fairrmab.limits import MAX_MAPPINGS
from fairrmab.wording.message import Message

_ALIKE = (("state", "observed"), ("activated", "action"))
_SAME_IN_OUTCOMES = ("id", "activated", "reward", "observed")  # as in a sheet


def _that_travel(words: dict[str, str]) -> dict[str, str]:
    return {
        word: meaning
        for word, meaning in words.items()
        if word not in YES_OR_NO and word not in MISSING and not looks_like_a_number(word)
    }


def words_from_other_files(name: str, memory: Memory) -> dict[str, str]:
    alike = next((names for names in _ALIKE if name in names), ())
    words: dict[str, str] = {}
    for mappings in memory.values():
        for other in alike:
            words |= _that_travel(mappings.values.get(other, {}))
    return words


def recalled(kind: FileKind, memory: Memory, titles: Sequence[str]) -> Mappings:
    """A first file of outcomes is read as the weekly sheet is, as far as it has that one's columns."""
    if kind.name in memory or kind.name != "feedback" or "sheet" not in memory:
        return memory.get(kind.name, Mappings({}, {}))
    sheets = memory["sheet"]
    columns = {
        name: title for name, title in sheets.columns.items() if name in _SAME_IN_OUTCOMES and places_of(title, titles)
    }
    values = {name: words for name, words in sheets.values.items() if name in columns or places_of(name, titles)}
    return Mappings(columns, values, sheets.ignored)


def _is_among(title: str, titles: Sequence[str]) -> bool:
    return bool(places_of(title, titles))


def merged(remembered: Mappings, given: Mappings, kind: FileKind) -> Mappings:
    """Whatever is said of a column now replaces what was said of it before."""
    of_bars = [name for name in given.values if name not in kind.titles]
    taken = [*given.columns.values(), *given.ignored]
    columns = {name: title for name, title in remembered.columns.items() if not _is_among(title, taken)}
    values = {}
    for name, words in remembered.values.items():
        title_before = remembered.columns.get(name, "")
        if name in given.columns and word_in(given.columns[name]) != word_in(title_before):
            values[name] = _that_travel(words)
        elif name in kind.titles or not _is_among(name, given.ignored):
            values[name] = dict(words)
    for name, words in given.values.items():
        before = values.get(name, {})
        turns_it_round = name in of_bars and not words.keys().isdisjoint(YES_OR_NO)
        values[name] = (_that_travel(before) if turns_it_round and words.items() - before.items() else before) | words
    ignored = [title for title in remembered.ignored if not _is_among(title, [*taken, *of_bars])] + list(given.ignored)
    if sum(map(len, values.values())) + len(ignored) > MAX_MAPPINGS:
        raise Invalid(Message("too_many_value_options", most=MAX_MAPPINGS))
    return Mappings(columns | given.columns, values, ignored)


def bind_words(mappings: Mappings, given: Mappings, name: str, title: str) -> dict[str, str]:
    """The words for a field that is read from that column. `mappings` then say which column they are of."""
    words = mappings.values.get(name, {})
    title_before = mappings.columns.get(name)
    if title_before and not _is_among(title_before, [title]):
        words = _that_travel(words) | given.values.get(name, {})
        if name not in given.values:
            return words
        mappings.values[name] = words
    if words != _that_travel(words):
        mappings.columns[name] = title
    return words
