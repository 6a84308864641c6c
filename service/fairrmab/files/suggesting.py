"""Which column of a file holds which field? The API, the command and the browser all ask `suggest`.

A column that the sender names, now or in an earlier file, is never in doubt. Otherwise titles are held against what the
columns hold: the ids are the column that matches the roster, and states or calls are found by their words. Where that
leaves a choice, the suggestion has a question. `read_fields` reads strictly by a suggestion, and asks first.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fairrmab.errors import Invalid, Question, Refusal
from fairrmab.files import bars, flags, remembering, senses
from fairrmab.files.cells import MISSING, MOST_WORDS, YES_OR_NO, looks_like_a_number, state_in
from fairrmab.files.columns import Column, word_in
from fairrmab.files.dates import possible_days
from fairrmab.files.headers import ROWS_SEARCHED, Header, Splits, best_header, places_of, plain_title
from fairrmab.files.kinds import FileKind
from fairrmab.files.names import Names, tidied
from fairrmab.files.personal import is_mostly_distinct, is_personal, some_cells
from fairrmab.files.table import REPEATED, Table, check_one_sheet, read_table
from fairrmab.files.upload import Mappings, Memory, Upload
from fairrmab.limits import MAX_ARMS, MAX_NAME_LENGTH, MAX_TABLE_CELLS
from fairrmab.wording.message import Message, joined
from fairrmab.wording.words import MOST_NAMED, quoted

_HALF = 0.5
_NEARLY_ALL = 0.9
_TITLE_OF_IDS = re.compile(r"(?!(e ?mail|caller|call|row|user|staff) )(\w+ ){0,2}(id|identifier|mrn|uid)( no| number)?")
_TITLE_LIKE_IDS = re.compile(
    r"\b(id|no|nr|number|code|ref|reference)\b|record|benefici|patient|participant|person|subject"
)
_TITLE_OF_ANOTHER_TIME = re.compile("last|prev|prior|before|found|observ|baseline|initial|enrol|start|next|target|goal")
_TITLE_OF_OWN_DATES = re.compile("birth|born|dob|enrol|join|regist|due|death")
_TITLE_OF_CALLS = re.compile(r"outcome|result|call|reach|contact|answer|visit|spoke|attempt|disposition|through")
_TITLE_OF_STATES = re.compile("^(?!.*call).*(stat|engag)")
_TITLE_OF_MEASUREMENTS = re.compile("second|minute|duration|score|adher|listen|%")


def which_column(question: Message, name: str, titles: Sequence[str], may_be_none: bool = False) -> Question:
    choices = {f"column={name}={title}": f"the column {quoted(title)}" for title in titles[:MOST_NAMED]}
    if may_be_none:
        choices[f"column={name}="] = "none"
    return Question(question, choices)


def _titles(columns: Sequence[Column]) -> list[str]:
    return [column.title for column in columns]


def _differ(columns: Sequence[Column]) -> bool:
    first, *others = columns
    return any(other.values != first.values or not np.array_equal(other.codes, first.codes) for other in others)


def _counts_rows(column: Column) -> bool:
    return all(cell == str(number) for number, cell in enumerate(some_cells(column), 1))


def share_on_the_roster(column: Column, kind: FileKind) -> float:
    cells = some_cells(column)
    return sum(tidied(cell) in kind.ids for cell in cells) / max(1, len(cells))


def may_tell_who_was_reached(table: Table) -> list[str]:
    """The titles of such columns: those with outcomes of calls first, and then those with a fitting title."""
    ranks = {}
    for column in table.free:
        cells = some_cells(column)
        if not cells or len(column.values) > 2 * MOST_WORDS or senses.sense_of(column.title):
            continue
        has_contact_details = any(re.search("[0-9]{3}|@", cell) for cell in cells)
        if any(map(senses.is_an_outcome, cells)):
            ranks[column.title] = 0
        elif _TITLE_OF_CALLS.search(word_in(column.title)) and not has_contact_details:
            ranks[column.title] = 1
    return sorted(ranks, key=lambda title: ranks[title])


@dataclass
class Suggestion:
    kind: FileKind
    table: Table  # Its `columns` are those that are settled, with their cells as they are written.
    given: Mappings
    memory: Memory
    likely: dict[str, str] = field(default_factory=dict)  # for some other fields, a title that a person should confirm
    doubts: list[Refusal] = field(default_factory=list)
    asked_about: set[str] = field(default_factory=set)

    def words_for(self, name: str) -> dict[str, str]:
        """What the sender has said that words mean, in the field's column."""
        words = self.table.mappings.values.get(name, {})
        if column := self.table.columns.get(name):
            words = remembering.bind_words(self.table.mappings, self.given, name, column.title)
        return remembering.words_from_other_files(name, self.memory) | words

    def _is_open(self, name: str) -> bool:
        return name in self.kind.titles and name not in self.table.columns and self.given.columns.get(name) != ""

    def _titled_as(self, name: str) -> list[Column]:
        """The best title first. One that is named as a feature is not also read as a field."""
        features = [extra.title for extra in self.kind.extras.values() if not extra.may_repeat]
        usual = self.kind.titles[name]
        found = [column for column in self.table.free if plain_title(column.title) in usual]
        found = [column for column in found if name == self.kind.key or not places_of(column.title, features)]
        return sorted(found, key=lambda column: usual.index(plain_title(column.title)))

    def _ask(self, name: str, columns: Sequence[Column], question: Message, may_be_none: bool = False) -> None:
        self.doubts.append(which_column(question, name, _titles(columns), may_be_none))
        self.asked_about.add(name)

    def _take(self, name: str, column: Column) -> None:
        self.table = self.table.reading_too(name, column)

    def _lacks(self, option: str, title: str) -> None:
        facts = {"row": self.table.header_row, "titles": self.table.titles}
        self.doubts.append(Invalid(Message("named_column_absent", option=option, title=title, **facts)))

    def _take_the_named(self) -> None:
        for name, title in self.table.mappings.columns.items():
            found = self.table.titled(title) if name in self.kind.titles else []
            if self.kind.is_wide and name != self.kind.key:  # Such a title picks a run of columns.
                continue
            if len(found) > 1:
                self.doubts.append(Invalid(Message("column_title_repeated", row=self.table.header_row, title=title)))
            if found:
                self._take(name, found[0])
            elif self.given.columns.get(name):
                self._lacks("column", title)

    def _take_the_extras(self) -> None:
        """They stay among the unread, since a column that is passed on may also bar a call."""
        for name, extra in self.kind.extras.items():
            found = self.table.titled(extra.title)
            if not found:
                self._lacks(extra.option, extra.title)
            for place, column in enumerate(found if extra.may_repeat else found[:1]):
                self.table = self.table.passing_on(f"{name}{REPEATED}{place}" if place else name, column)

    def _could_be_ids(self, column: Column) -> bool:
        return bool(some_cells(column)) and (not self.kind.once_each or is_mostly_distinct(column, 0.6))

    def _candidates_for_ids(self) -> list[Column]:
        usual = self._titled_as(self.kind.key)
        others = [column for column in self.table.free if column not in usual and self._could_be_ids(column)]
        titled = [column for column in usual if self._could_be_ids(column)] or usual
        shares = {column.title: share_on_the_roster(column, self.kind) for column in titled + others}
        found = [column for column in titled if shares[column.title] >= _HALF]
        found = found or [column for column in titled if shares[column.title] > 0]
        if [plain_title(title) for title in _titles(found)] == ["arm"]:  # It may be a trial's.
            like_ids = [column for column in others if _TITLE_LIKE_IDS.search(senses.spaced(column.title))]
            found += [column for column in like_ids if shares[column.title] >= _NEARLY_ALL]
        if found:
            return found
        others = [column for column in others if not self._is_usual_title(column)]
        found = [column for column in others if shares[column.title] >= (_NEARLY_ALL if titled else _HALF)]
        if found and not titled:
            found = [column for column in found if not _counts_rows(column)] or found
        if self.kind.takes_newcomers or not found:
            found = titled + found
        return found or [column for column in others if _TITLE_OF_IDS.fullmatch(senses.spaced(column.title))]

    def _is_usual_title(self, column: Column) -> bool:
        return any(plain_title(column.title) in usual for usual in self.kind.titles.values())

    def _likely_ids(self) -> list[Column]:
        """Never names or phone numbers, nor a count of the rows."""

        def signs(column: Column) -> tuple[bool, bool]:
            has_codes = any(re.search(r"[^\W\d].*[0-9]|^0[0-9]+$", cell) for cell in some_cells(column))
            return bool(_TITLE_LIKE_IDS.search(senses.spaced(column.title))), has_codes

        fit = [
            one for one in self.table.free if self._could_be_ids(one) and not is_personal(one) and not _counts_rows(one)
        ]
        return sorted((one for one in fit if any(signs(one)) or len(self.table.free) == 1), key=signs, reverse=True)

    def _take_the_ids(self) -> None:
        key = self.kind.key
        if key not in self.table.columns:
            found = self._candidates_for_ids()
            if found and _differ(found):
                found.sort(key=lambda column: column.place_in_file)
                self._ask(key, found, Message("several_columns_of_ids", field=key, titles=_titles(found)))
            elif found:
                self._take(key, found[0])
                if not self._is_usual_title(found[0]) and share_on_the_roster(found[0], self.kind):
                    self.table.notes.append(Message("ids_found_by_the_roster", title=found[0].title))
            elif likely := self._likely_ids():
                self.likely[key] = likely[0].title
        if key in self.table.columns:
            self.table = self.table.of_people(key, self.kind.ids)

    def _take_the_usual(self) -> None:
        """The field's own name settles rivals, and a date beside a week is none."""
        for name in self.kind.titles:
            found = self._titled_as(name) if self._is_open(name) and name != self.kind.key else []
            if name == "away":
                found = [column for column in found if not set(map(word_in, some_cells(column))) <= YES_OR_NO.keys()]
            if not found:
                continue
            rivals = [column for column in found if plain_title(column.title) == plain_title(found[0].title)]
            if name not in ("step", *bars.YES_BARS_IN) and plain_title(found[0].title) != plain_title(name):
                rivals = sorted(found, key=lambda column: column.place_in_file)
            if _differ(rivals):
                self._ask(name, rivals, Message("several_columns_for_a_field", field=name, titles=_titles(rivals)))
            self._take(name, found[0])

    def _take_by_words(self, name: str, is_known: Callable[[str], bool], is_plain: Callable[[str], bool]) -> None:
        """Most of its different cells must fit, so that a new word among known ones is asked about."""

        def is_marked(column: Column) -> bool:
            cells = some_cells(column) if len(column.values) <= 2 * MOST_WORDS else []
            n_known = sum(map(is_known, cells))
            return n_known > 0 and 2 * (n_known + sum(map(is_plain, cells))) >= len(cells)

        found = list(filter(is_marked, self.table.free))
        if len(found) > 1:
            question = Message("several_columns_for_a_field", field=name, titles=_titles(found))
            self._ask(name, found, question, may_be_none=True)
        elif found and name == "state" and _TITLE_OF_ANOTHER_TIME.search(word_in(found[0].title)):
            question = Message("column_may_be_of_another_time", field=name, title=found[0].title)
            self._ask(name, found, question, may_be_none=True)
        elif found:
            self.table.notes.append(Message("column_read_by_its_words", field=name, title=found[0].title))
            self._take(name, found[0])

    def _let_go_of_a_lone_score(self) -> None:
        """Where something must tell of states and nothing else does, it may be the measurement."""
        is_lacking = any(not self.table.columns.keys() & set(fields) for fields in self.kind.required)
        if is_lacking and "score" in self.table.columns and "score" not in self.table.mappings.columns:
            column = self.table.columns["score"]
            self.table = replace(self.table.without("score"), unread=[*self.table.unread, column])

    def _take_states(self) -> None:
        """Labels such as 0 and 1, or yes and no, mark nothing."""
        if not self._is_open("state") or "measurement" in self.table.columns:
            return
        labels = Names([one for one in self.kind.states if word_in(one) not in YES_OR_NO and not one.isdecimal()])
        words = self.words_for("state")

        def is_a_state(cell: str) -> bool:
            is_own_word = word_in(cell) in words and flags.flag_in(cell) is None and not looks_like_a_number(cell)
            return is_own_word or (len(cell) < MAX_NAME_LENGTH and bool(state_in(cell, labels)))

        self._take_by_words("state", is_a_state, is_plain=lambda cell: False)
        if "state" in self.table.columns:
            return
        self._let_go_of_a_lone_score()
        worded = [column for column in self.table.free if len(column.values) <= MOST_WORDS]
        numeric = [column for column in self.table.free if _could_be_a_measurement(column)]
        if len(numeric) > 1:
            numeric = [column for column in numeric if _TITLE_OF_MEASUREMENTS.search(word_in(column.title))]
        if titled := [column for column in worded if _TITLE_OF_STATES.search(word_in(column.title))]:
            self.likely["state"] = titled[0].title
        elif len(numeric) == 1:
            self.likely["measurement"] = numeric[0].title

    def _take_calls(self, name: str) -> None:
        if self._is_open(name):
            words = {word for word in self.words_for(name) if word not in YES_OR_NO and word not in MISSING}
            self._take_by_words(name, lambda cell: word_in(cell) in words, lambda cell: word_in(cell) in YES_OR_NO)
        column = self.table.columns.get(name)
        if column is None:
            titles = may_tell_who_was_reached(self.table) if self._is_open(name) else []
            if titles:
                self.likely[name] = titles[0]
        elif not places_of(self.table.mappings.columns.get(name, ""), [column.title]):
            # A yes under "Called" may only say that someone tried.
            says_yes = column.where(lambda cell: flags.flag_in(cell) is True)
            for other in self.table.free:
                is_of_outcomes = len(other.values) <= 2 * MOST_WORDS and not _TITLE_OF_ANOTHER_TIME.search(
                    word_in(other.title)
                )
                if is_of_outcomes and (says_yes & other.where(senses.is_a_failed_try)).any():
                    self._ask(
                        name, [other, column], Message("tried_but_not_reached", title=column.title, other=other.title)
                    )

    def _take_the_dates(self) -> None:
        def holds_dates(column: Column) -> bool:
            cells = some_cells(column)[:MOST_WORDS]
            is_of_steps = not _TITLE_OF_OWN_DATES.search(word_in(column.title))
            return is_of_steps and bool(cells) and all(map(possible_days, cells))

        found = list(filter(holds_dates, self.table.free)) if self._is_open("step") else []
        if len(found) == 1:
            self._take("step", found[0])
        elif found:
            self._ask("step", found, Message("several_columns_for_a_field", field="step", titles=_titles(found)))
        elif self._is_open("step"):
            titled = [column for column in self.table.free if re.search("date|week", word_in(column.title))]
            if titled:
                self.likely["step"] = titled[0].title

    def _ask_for_the_remembered(self, remembered: Mappings) -> None:
        """A column that was named for an earlier file, and is gone, may have been renamed."""
        mappings, table = self.table.mappings, self.table
        in_its_place = [column for column in self.table.free if len(column.values) <= MOST_WORDS]
        gone = {name: title for name, title in mappings.columns.items() if title and name in self.kind.titles}
        gone = {name: title for name, title in gone.items() if name not in table.columns and name != self.kind.key}
        of_bars = [name for name in mappings.values if name not in self.kind.titles]
        gone |= {name: name for name in of_bars if not table.titled(name)}
        has_a_new_bar = any(name in self.given.values and name not in remembered.values for name in of_bars)
        for name, title in gone.items():
            question = Message("remembered_column_absent", title=title)
            if name in self.given.values and name not in remembered.values and name in of_bars:
                known = list(self.kind.titles)
                self.doubts.append(Invalid(Message("unknown_file_field", option="value", name=name, known=known)))
            elif name not in (*of_bars, *bars.YES_BARS_IN):
                self._ask(name, self.table.free, question, may_be_none=True)
            elif has_a_new_bar:
                mappings.columns.pop(name, None)
                mappings.values.pop(name, None)
            else:
                choices: dict[str, str] = {}
                for column in in_its_place[:MOST_NAMED]:
                    choices |= dict(list(bars.ways_to_read(column.title, self.kind).items())[:2])
                choices[f"ignore={title}"] = Message("column_no_longer_matters", title=title)
                self.doubts.append(Question(question, choices))

    def make(self, remembered: Mappings) -> None:
        self._take_the_named()
        self._take_the_ids()
        if self.kind.is_wide:
            self._check_the_required()
            return
        self._take_the_usual()
        self._take_states()
        for name in self.kind.titles.keys() & {"activated", "action"}:
            self._take_calls(name)
        self._take_the_dates()
        self._take_the_extras()
        self._ask_for_the_remembered(remembered)
        self._check_the_required()

    def _check_the_required(self) -> None:
        named = [
            name
            for name, title in self.given.columns.items()
            if title or (name == "state" and self.kind.name == "sheet")
        ]
        settled = {*self.table.columns, *self.asked_about, *named}
        missing = [names for names in ([self.kind.key], *self.kind.required) if settled.isdisjoint(names)]
        if not missing:
            return
        lacking = Message(
            "header_lacks_columns",
            fields=[names[0] for names in missing],
            usual=[name for name, usual in self.kind.titles.items() if usual],
            row=self.table.header_row,
            titles=self.table.titles,
            rows_searched=ROWS_SEARCHED,
        )
        likely = {name: self.likely[name] for name in missing[0] if name in self.likely}
        choices = {f"column={name}={title}": f"the column {quoted(title)}" for name, title in likely.items()}
        advice = [Message("other_history_layouts")] if self.kind.name == "history" else []
        self.doubts.insert(0, Question(joined(lacking, *advice, *self.table.about_the_sheet), choices))


def _could_be_a_measurement(column: Column) -> bool:
    cells = some_cells(column)
    if set(cells) <= {"0", "1"} or not all(map(looks_like_a_number, cells)):
        return False
    return not (is_personal(column) or _counts_rows(column) or re.search(r"\bage\b|year", word_in(column.title)))


def suggest(upload: Upload, kind: FileKind, memory: Memory) -> Suggestion:
    given = upload.given(kind.titles)
    named = [*given.columns.values(), *(extra.title for extra in kind.extras.values())]
    named += [title for mappings in memory.values() for title in mappings.columns.values()]
    known = {*map(plain_title, named), *(title for usual in kind.titles.values() for title in usual)} - {""}

    def places_named(cells: list[str]) -> list[int]:
        return [
            place
            for place, cell in enumerate(cells)
            if plain_title(cell) in known or _TITLE_OF_IDS.fullmatch(senses.spaced(cell))
        ]

    def find_header(splits: Splits) -> Header:
        return best_header(splits, places_named, kind.ids)

    table = read_table(upload, find_header, kind.ids, MAX_TABLE_CELLS if kind.name == "history" else MAX_ARMS)
    remembered = upload.still_meant(remembering.recalled(kind, memory, table.titles))
    table = replace(table, mappings=remembering.merged(remembered, given, kind))
    suggestion = Suggestion(kind, table, given, {} if "" in upload.value else memory)
    suggestion.make(remembered)
    return suggestion


def read_fields(upload: Upload, kind: FileKind, memory: Memory) -> Table:
    """With the sender's words translated, apart from those that bar a call."""
    if kind.is_of_one_step:
        check_one_sheet(upload)
    suggestion = suggest(upload, kind, memory)
    if suggestion.doubts:
        raise suggestion.doubts[0]
    table = suggestion.table
    columns = dict(table.columns)
    for name in table.columns.keys() & kind.titles.keys():
        words = suggestion.words_for(name)
        if name == "activated":  # A word that was said to mean nothing is "not known", which an empty cell need not be.
            words = {word: meaning or "not known" for word, meaning in words.items()}
        if name in bars.YES_BARS_IN:
            columns[name] = replace(columns[name], conventions=words)
        else:
            columns[name] = flags.translated(columns[name], words)
        if name in flags.FLAG_FIELDS:
            is_as_usual = plain_title(columns[name].title) in kind.titles[name]
            (table.effects if is_as_usual else table.notes).append(flags.what_yes_does(columns[name]))
    return replace(table, columns=columns, as_written=table.columns)
