"""The choices that a page offers about a file: its sheet, its columns, and what its words mean.

Nothing is kept between the pages of one upload. The file travels on in a hidden field, so that names and phone numbers
are never stored, and any replica can serve the next page.
"""

import base64
import binascii
import hashlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

from fairrmab.contract.answers import Notice
from fairrmab.dashboard import presets
from fairrmab.dashboard.boxes import Form, refuse
from fairrmab.dashboard.presets import MOST_WORDS
from fairrmab.errors import Question, Refusal, Said
from fairrmab.files.cells import MISSING, YES_OR_NO, looks_like_a_number, state_in
from fairrmab.files.claims import is_marked, mark_of_states
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.doubts import may_tell_who_was_reached
from fairrmab.files.names import Names
from fairrmab.files.preview import Preview, preview
from fairrmab.files.upload import Mappings, Upload
from fairrmab.files.wide import runs_in
from fairrmab.files.workbook import is_workbook

MOST_BYTES = 48 * 2**20
ENCODINGS = {
    "": "Find out",
    "cp1252": "Western",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1256": "Arabic",
    "gb18030": "Chinese, simplified",
    "big5": "Chinese, traditional",
    "cp932": "Japanese",
    "cp949": "Korean",
}

_OF_STATES, _OF_CALLS = ("state", "observed"), ("activated", "action")
_OF_WORDS = (*_OF_STATES, *_OF_CALLS, "available", "include", "retired")
# By warning: the field that answers it, and what each answer says.
_ANSWERS = {
    "unlisted_not_reached": ("unlisted", {"advised": "They were reached", "not_reached": "They were not reached"}),
    "repeats_step": ("repeat", {"yes": "It is the right file: nothing has changed"}),
    "reached_not_listed": ("off_the_list", {"yes": "It is the right file: they were reached without being listed"}),
    "available_assumed": ("all_available", {"yes": "Everyone is available"}),
    "nothing_reported": ("blank", {"yes": "It is the right file: that is not known"}),
    "replaces_ticks": ("over_ticks", {"yes": "The file is right"}),
}


_OF_ONE_FILE = {"sheet", "encoding", "date_order", "answer", "answered", "shown", "personal", "file_data"}
_OF_ONE_FILE |= {name for name, _ in _ANSWERS.values()}


class Doubt(NamedTuple):
    """A warning. One that has a field must be answered before anything is stored."""

    message: str
    field: str = ""
    answers: Mapping[str, str] = {}


def doubts_of(warnings: Iterable[Notice]) -> list[Doubt]:
    return [Doubt(warning["detail"], *_ANSWERS.get(warning["code"], ())) for warning in warnings]


def are_answered(doubts: Iterable[Doubt], form: Form) -> bool:
    return all(form[doubt.field] in doubt.answers for doubt in doubts if doubt.field)


class Kind(NamedTuple):
    """A kind of file."""

    titles: Mapping[str, Sequence[str]]
    fields: Sequence[str]  # that the page asks about, the id first
    remembered: Mappings | None = None
    known: Collection[str] = ()
    states: Collection[str] = ()
    unread: Collection[str] = ()  # Other fields that it does not ask about are read under their usual titles.
    other_files: Collection[Mappings] = ()  # whose words mean the same here
    is_stored: bool = False  # as a roster's ids and labels are
    is_wide: bool = False

    def words_for(self, name: str) -> dict[str, str]:
        alike = next((fields for fields in (_OF_STATES, _OF_CALLS) if name in fields), (name,))
        told = (mappings.values.get(field, {}) for mappings in self.other_files for field in alike)
        own = self.remembered.values.get(name, {}) if self.remembered else {}
        return {word: meaning for words in (*told, own) for word, meaning in words.items()}


class Word(NamedTuple):
    field: str
    title: str
    word: str
    meanings: dict[str, str]  # as shown, by the `value` option that gives it
    chosen: str


def _take_answers(form: Form) -> None:
    """An answer to a question is an option. It sets the page's own control for that, and holds until that changes."""
    for answer in form.all("answer"):
        name, _, value = answer.partition("=")
        field, _, title = value.partition("=")
        if name in ("column", "sheet", "date_order"):
            form.fields |= {f"column.{field}": [title]} if name == "column" else {name: [value]}
    form.fields["answered"] = list(dict.fromkeys([*form.all("answered"), *form.all("answer")]))


@dataclass
class Choices:
    form: Form
    kind: Kind
    name: str
    file: Upload
    preview: Preview | None = None
    error: Refusal | None = None
    columns: dict[str, str] = field(default_factory=dict)  # each field's title, or ""

    encodings: ClassVar[dict[str, str]] = ENCODINGS

    @classmethod
    def of(cls, form: Form, kind: Kind) -> "Choices":
        if form.file and "file_data" in form:  # What was said of the file before is not about this one.
            form.fields = {name: texts for name, texts in form.fields.items() if name not in _OF_ONE_FILE}
        try:
            name, data = form.file or (form["file_name"], base64.b64decode(form["file_data"]))
        except (binascii.Error, ValueError):
            name, data = "", b""
        if not name or len(data) > MOST_BYTES:
            refuse("no_file", most=MOST_BYTES // 2**20)
        _take_answers(form)
        choices = cls(form, kind, name, Upload(data, form["encoding"] or None, form["sheet"] or None))
        try:
            choices.preview = preview(
                choices.file, kind.titles, kind.remembered.columns if kind.remembered else {}, kind.known
            )
        except Refusal as error:
            choices.error = error
        else:
            for name in kind.fields:
                choices.columns[name] = choices._column_for(name, choices.preview)
        return choices

    def offered(self, name: str) -> list[str]:
        """Of a roster, only the id can be a column of names or phone numbers, and that takes a yes."""
        columns = self.preview.columns if self.preview else {}
        return [title for title in columns if name == "id" or not (self.kind.is_stored and title in self.personal)]

    @cached_property
    def personal(self) -> set[str]:
        return (
            {t for t, column in self.preview.columns.items() if presets.is_personal(column)} if self.preview else set()
        )

    def _column_for(self, name: str, seen: Preview) -> str:
        if self.is_reviewed and f"column.{name}" in self.form:
            return title if (title := self.form[f"column.{name}"]) in self.offered(name) else ""
        if name in ("id", "arm"):
            titled = seen.matched.get(name) if seen.matched.get(name) in seen.columns else None
            return presets.for_ids(seen.columns, titled, self.kind.known, self.kind.is_stored)
        if name in seen.matched:
            return seen.matched[name] if seen.matched[name] in self.offered(name) else ""
        taken = (*seen.matched.values(), *self.columns.values())
        free = [column for title, column in seen.columns.items() if title not in taken]
        if name == "measurement":
            return "" if self.columns.get("state") else presets.for_a_measurement(free)
        free = [column for column in free if name == "step" or len(column.values) <= MOST_WORDS]
        if name == "state" and self.kind.states:
            mark = mark_of_states(self.kind.states, self.kind.words_for(name))
            if len(marked := [column for column in free if is_marked(column, mark)]) == 1:
                return marked[0].title
        if name in _OF_CALLS and (told := may_tell_who_was_reached(free, sure=True)):
            return told[0]
        likely = presets.LIKELY_TITLES.get(name, "$^")
        return next((column.title for column in free if re.search(likely, column.title.casefold())), "")

    @property
    def ids_need_a_yes(self) -> bool:
        title = self.columns.get("id", "")
        if not (self.preview and self.kind.is_stored and title in self.personal):
            return False
        return presets.share_on(self.kind.known, self.preview.columns[title]) < 0.5

    @property
    def is_reviewed(self) -> bool:
        """Whether the form comes from a page that showed this sheet's columns."""
        return self.form["shown"] == self.shown

    @property
    def shown(self) -> str:
        return "\t".join(self.preview.columns).strip() if self.preview else "-"

    @property
    def is_text(self) -> bool:
        return not is_workbook(self.file.data)

    @property
    def carried(self) -> str:
        return base64.b64encode(self.file.data).decode()

    @property
    def sheets(self) -> list[str]:
        sheet = vars(self.file).get("worksheet")  # Only if it could be read.
        return [sheet.name, *sheet.others] if sheet and sheet.others else []

    @property
    def run(self) -> list[Column]:
        """The longest run of columns that each stand for a step."""
        columns = list(self.preview.columns.values()) if self.preview else []
        return [columns[place] for place in runs_in([column.title for column in columns])[0]]

    def _cells_of_words(self) -> Iterator[tuple[str, str, list[str]]]:
        for name, title in self.columns.items():
            if self.preview and title and name in _OF_WORDS:
                yield name, title, self.preview.columns[title].values
        if self.kind.is_wide and (run := self.run):
            cells = dict.fromkeys(cell for column in run for cell in column.values[: 2 * MOST_WORDS])
            if not any(len(cell) > 1 and looks_like_a_number(cell) for cell in cells):
                yield "state", f"{run[0].title} to {run[-1].title}", list(cells)

    @cached_property
    def words(self) -> list[Word]:
        """Those that are no state, or neither yes nor no, where a column should hold such."""
        found, labels = [], Names(self.kind.states)
        for name, title, values in self._cells_of_words():
            of_states, remembered = name in _OF_STATES, self.kind.words_for(name)
            meanings = {state: state for state in labels.known} if of_states else {"yes": "yes", "no": "no"}
            cells = {word_in(cell): plain(cell) for cell in values if len(cell) < 100}
            odd = [
                w
                for w, cell in cells.items()
                if w not in MISSING and not (state_in(cell, labels) if of_states else w in YES_OR_NO)
            ]
            for word in odd if len(odd) <= MOST_WORDS else ():
                options = {f"{name}:{word}={to}": shown for to, shown in (meanings | {"": "not known"}).items()}
                known = remembered.get(word)
                known = known if of_states or not known else "yes" if YES_OR_NO.get(known.casefold()) else "no"
                chosen = next(filter(options.__contains__, [*self.form.all("value"), f"{name}:{word}={known}"]), "")
                found.append(Word(name, title, cells[word], options, chosen))
        return found

    def others(self, name: str) -> list[str]:
        """The titles that a row of tick boxes offers."""
        return [title for title in self.offered(name) if title not in self.columns.values()]

    def ticked(self, name: str, at_first: Collection[str]) -> list[str]:
        return [
            title for title in self.others(name) if title in (self.form.all(name) if self.is_reviewed else at_first)
        ]

    def kept(self, remembered: Collection[str]) -> list[str]:
        """For a call list: as last time, or else the names and numbers."""
        columns = self.preview.columns if self.preview else {}
        usual = [title for title in remembered if title in columns]
        return self.ticked("keep", usual or [title for title in columns if presets.is_for_callers(columns[title])])

    @property
    def ids(self) -> Column:
        """Raises what kept the file from being read, or its ids from being chosen."""
        if not self.preview:
            assert self.error is not None
            raise self.error
        if not (title := self.columns.get("id") or self.columns.get("arm")):
            raise Question(Said("", "choose_ids"), {})
        if presets.is_a_row_of_data(self.preview.columns[title]):
            refuse("no_titles", title=title)
        if self.ids_need_a_yes and self.form["personal"] != title:
            raise Question(Said("", "ids_personal", title=title), {})
        return self.preview.columns[title]

    @cached_property
    def upload(self) -> Upload:
        """With the choices as options."""
        ids = self.ids
        assert self.preview
        if unexplained := [word for word in self.words if not word.chosen]:
            raise Question(Said("", "explain_words", title=unexplained[0].title), {})
        matched, columns = self.preview.matched, dict.fromkeys(self.kind.unread, "") | self.columns
        differing = [
            n
            for n, title in columns.items()
            if title != matched.get(n, "") or (not title and n in ("state", "min_share", "activated", "action"))
        ]
        answers = [option.partition("=")[::2] for option in self.form.all("answered")]
        named = dict(value.partition("=")[::2] for name, value in answers if name == "column")
        named = {name: columns.get(name, title) for name, title in named.items()} | {n: columns[n] for n in differing}
        named[self.kind.fields[0]] = ids.title  # So that the reader does not look for another.
        values = [*(word.chosen for word in self.words), *(value for name, value in answers if name == "value")]
        upload = replace(self.file, column=[f"{name}={title}" for name, title in named.items()], value=values)
        vars(upload)["worksheet"] = self.file.worksheet
        return upload

    def mark(self, *further: object) -> str:
        """Of all that bears on what is understood. A confirmation counts only with the mark of the page it was on."""
        chosen = (
            self.columns,
            [word.chosen for word in self.words],
            self.shown,
            self.file.encoding,
            hashlib.sha256(self.file.data).digest(),
            self.form.all("answered"),
            further,
        )
        return hashlib.sha256(repr((chosen, self.preview and self.preview.table.sheet)).encode()).hexdigest()[:16]

    def is_confirmed(self, *further: object) -> bool:
        return self.form["then"] == "confirm" and self.form["mark"] == self.mark(*further)
