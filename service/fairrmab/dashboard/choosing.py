"""How is an uploaded file to be read? A page offers a choice of its sheet, its columns, and what its words mean.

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
from fairrmab.dashboard.boxes import Form
from fairrmab.errors import Invalid, Question, Refusal
from fairrmab.files.cells import MISSING, MOST_WORDS, YES_OR_NO, looks_like_a_number, state_in
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.dates import DATE_ORDERS
from fairrmab.files.kinds import FileKind
from fairrmab.files.names import Names
from fairrmab.files.personal import is_personal, some_cells
from fairrmab.files.suggesting import Suggestion, share_on_the_roster, suggest
from fairrmab.files.upload import Memory, Upload
from fairrmab.files.wide import runs_in
from fairrmab.files.workbook import is_workbook
from fairrmab.wording.message import Message

MOST_MEGABYTES = 48
LONGEST_WORD = 99  # characters of a cell whose meaning is asked for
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

_STATE_FIELDS = ("state", "observed")
_WORD_FIELDS = (*_STATE_FIELDS, "activated", "action", "include")
_ENOUGH_KNOWN = 0.5  # With this share of its cells on the roster, a column holds the ids.
# By warning: the field that answers it, and what each answer says.
_ANSWERS = {
    "repeats_step": ("repeat", {"yes": "It is the right file: nothing has changed"}),
    "reached_not_listed": ("off_the_list", {"yes": "It is the right file: they were reached without being listed"}),
    "nothing_reported": ("blank", {"yes": "It is the right file: that is not known"}),
}
# The fields of a form that are about one file, and so are dropped when another takes its place.
_OF_ONE_FILE = {"sheet", "encoding", "date_order", "answer", "answered", "shown", "personal", "file_data"}
_OF_ONE_FILE |= {"unlisted", "over_ticks", "back", "many_left", *(name for name, _ in _ANSWERS.values())}


class Doubt(NamedTuple):
    """A warning. One that has a field must be answered before anything is stored."""

    message: str
    field: str = ""
    answers: Mapping[str, str] = {}
    choices: Mapping[str, str] = {}  # options that settle it for good, as a reader's question has


def doubts_of(warnings: Iterable[Notice]) -> list[Doubt]:
    doubts = [Doubt(warning["detail"], *_ANSWERS.get(warning["code"], ())) for warning in warnings]
    return [doubt._replace(choices=getattr(doubt.message, "facts", {}).get("choices", {})) for doubt in doubts]


def are_answered(doubts: Iterable[Doubt], form: Form) -> bool:
    return all(form[doubt.field] in doubt.answers for doubt in doubts if doubt.field)


class Word(NamedTuple):
    """A word in a file whose meaning the page asks for."""

    title: str  # of its column
    word: str
    meanings: dict[str, str]  # as shown, by the `value` option that gives it
    chosen: str  # an option, as in "state:ill=lapsed"; empty until there is one


def _file_in(form: Form) -> tuple[str, bytes]:
    """The name and content of the file that was just uploaded, or else of the one that the form carries."""
    try:
        name, data = form.file or (form["file_name"], base64.b64decode(form["file_data"]))
    except (binascii.Error, ValueError):
        name, data = "", b""
    if not name or len(data) > MOST_MEGABYTES * 2**20:
        raise Invalid(Message("no_file", most=MOST_MEGABYTES))
    return name, data


def _answers_for(option: str, form: Form) -> list[str]:
    """The values that answers to a reader's questions have given this option."""
    answers = (answer.partition("=") for answer in form.all("answered"))
    return [value for name, _, value in answers if name == option]


def _take_answers(form: Form) -> None:
    """A reader's question is answered with an option, as in "sheet=Week 2".

    That sets the page's own control for the option, and holds until the control is changed.
    """
    for answer in form.all("answer"):
        option, _, value = answer.partition("=")
        if option == "column":
            name, _, title = value.partition("=")
            form.fields[f"column.{name}"] = [title]
        elif option in ("sheet", "date_order"):
            form.fields[option] = [value]
    form.fields["answered"] = list(filter(None, dict.fromkeys([*form.all("answered"), *form.all("answer")])))


def _is_a_row_of_data(ids: Column) -> bool:
    """Whether the title has the form of the ids below it."""
    forms = {re.sub("[0-9]+", "0", cell) for cell in some_cells(ids)}
    return bool(re.search("[0-9]", ids.title)) and re.sub("[0-9]+", "0", ids.title) in forms


@dataclass
class Choices:
    form: Form
    kind: FileKind
    name: str
    file: Upload
    suggestion: Suggestion | None = None
    error: Refusal | None = None
    columns: dict[str, str] = field(default_factory=dict)  # each field's title, or ""

    encodings: ClassVar[dict[str, str]] = ENCODINGS

    @classmethod
    def of(cls, form: Form, kind: FileKind, fields: Sequence[str], memory: Memory) -> "Choices":
        """The page offers these `fields`, the ids first, and any other that the file seems to have."""
        if form.file and "file_data" in form:  # What was said of the file before is not about this one.
            form.fields = {name: texts for name, texts in form.fields.items() if name not in _OF_ONE_FILE}
        file_name, data = _file_in(form)
        _take_answers(form)
        file = Upload(
            data,
            encoding=form["encoding"] or None,
            sheet=form["sheet"] or None,
            ignore=_answers_for("ignore", form),
            date_order=form["date_order"] if form["date_order"] in DATE_ORDERS else None,
        )
        choices = cls(form=form, kind=kind, name=file_name, file=file)
        try:
            choices.suggestion = suggest(file, kind, memory)
        except Refusal as error:
            choices.error = error
        else:
            answered = [answer.partition("=")[0] for answer in _answers_for("column", form)]
            for name in dict.fromkeys([*fields, *choices.settled, *answered]):
                if name in kind.titles:
                    choices.columns[name] = choices._column_for(name, choices.suggestion)
        return choices

    @cached_property
    def by_title(self) -> dict[str, Column]:
        return {column.title: column for column in self.suggestion.table.in_order} if self.suggestion else {}

    @property
    def settled(self) -> dict[str, str]:
        """Each field's title, where the reader would find it without help."""
        return {name: one.title for name, one in self.suggestion.table.columns.items()} if self.suggestion else {}

    def first_rows(self, count: int) -> list[list[str]]:
        columns = self.by_title.values()
        return [
            list(row)
            for row in zip(*([one.values[code] for code in one.codes[:count]] for one in columns), strict=True)
        ]

    def offered(self, name: str) -> list[str]:
        """The titles to choose from. Of a file that is stored, only these two can be names or phone numbers."""
        if name in ("id", "contact") or not self.kind.takes_newcomers:
            return list(self.by_title)
        return [title for title in self.by_title if title not in self.personal or title == self.settled.get(name)]

    @cached_property
    def personal(self) -> set[str]:
        return {title for title, column in self.by_title.items() if is_personal(column)}

    def _needs_a_yes(self, title: str) -> bool:
        is_at_risk = self.kind.takes_newcomers and title in self.personal
        return is_at_risk and share_on_the_roster(self.by_title[title], self.kind) < _ENOUGH_KNOWN

    def _column_for(self, name: str, suggestion: Suggestion) -> str:
        """The title that was chosen, or else the one that is suggested. Empty for none."""
        if self.is_reviewed and f"column.{name}" in self.form:
            chosen = self.form[f"column.{name}"]
            return chosen if chosen in self.offered(name) else ""
        title = self.settled.get(name) or suggestion.likely.get(name, "")
        return "" if name == "id" and self._needs_a_yes(title) else title

    @property
    def ids_need_a_yes(self) -> bool:
        return self._needs_a_yes(self.columns.get("id", ""))

    @property
    def is_reviewed(self) -> bool:
        """Whether the form comes from a page that showed this sheet's columns."""
        return self.form["shown"] == self.shown

    @property
    def shown(self) -> str:
        return "\t".join(self.by_title).strip() or "-"

    @property
    def is_text(self) -> bool:
        return not is_workbook(self.file.data)

    @property
    def carried(self) -> str:
        """The file, for a hidden field."""
        return base64.b64encode(self.file.data).decode()

    @property
    def sheets(self) -> list[str]:
        sheet = vars(self.file).get("worksheet")  # Only if it could be read.
        return [sheet.name, *sheet.others] if sheet and sheet.others else []

    @property
    def step_columns(self) -> list[Column]:
        """The longest run of columns that each stand for a step."""
        columns = list(self.by_title.values())
        longest = runs_in([column.title for column in columns])[0]
        return [columns[place] for place in longest]

    def _cells_of_words(self) -> Iterator[tuple[str, str, list[str]]]:
        """The field, the title and the distinct cells of each column that holds words."""
        for name, title in self.columns.items():
            if title and name in _WORD_FIELDS:
                yield name, title, self.by_title[title].values
        run = self.step_columns if self.kind.is_wide else []
        if run:
            cells = dict.fromkeys(cell for column in run for cell in column.values[: 2 * MOST_WORDS])
            if not any(len(cell) > 1 and looks_like_a_number(cell) for cell in cells):
                yield "state", f"{run[0].title} to {run[-1].title}", list(cells)

    def _holds_measurements(self, name: str, cells: list[str]) -> bool:
        """In place of states: numbers that are too many and too large to be codes for them."""
        numbers = [plain(cell) for cell in cells if word_in(cell) not in MISSING and cell not in self.kind.states]
        if name not in _STATE_FIELDS or len(numbers) <= len(self.kind.states):
            return False
        return all(map(looks_like_a_number, numbers)) and any(len(number) > 1 for number in numbers)

    def _unknown_words(self, name: str, cells: list[str]) -> dict[str, str]:
        """Each word as it is compared, and as it is shown. Empty if they are so many that the column must be wrong."""
        states = Names(self.kind.states)
        words = {word_in(cell): plain(cell) for cell in cells if len(cell) <= LONGEST_WORD}
        unknown = {}
        for word, shown in words.items():
            is_known = state_in(shown, states) if name in _STATE_FIELDS else word in YES_OR_NO
            if not is_known and word not in MISSING:
                unknown[word] = shown
        return unknown if len(unknown) <= MOST_WORDS else {}

    def _word(self, name: str, title: str, word: str, shown: str) -> Word:
        meanings = self.kind.states if name in _STATE_FIELDS else ("yes", "no")
        options = {f"{name}:{word}={meaning}": meaning for meaning in meanings}
        options[f"{name}:{word}="] = "not known"
        remembered = self.suggestion.words_for(name).get(word) if self.suggestion else None
        if remembered and name not in _STATE_FIELDS:
            remembered = "yes" if YES_OR_NO.get(remembered.casefold()) else "no"
        candidates = [*self.form.all("value"), f"{name}:{word}={remembered}"]
        chosen = next((option for option in candidates if option in options), "")
        return Word(title=title, word=shown, meanings=options, chosen=chosen)

    @cached_property
    def words(self) -> list[Word]:
        """Those that are no state, or neither yes nor no, where a column should hold such."""
        return [
            self._word(name, title, word, shown)
            for name, title, cells in self._cells_of_words()
            if not self._holds_measurements(name, cells)
            for word, shown in self._unknown_words(name, cells).items()
        ]

    def others(self, name: str) -> list[str]:
        """The titles that no field has taken, for a row of tick boxes."""
        return [title for title in self.offered(name) if title not in self.columns.values()]

    def ticked(self, name: str, at_first: Collection[str] = ()) -> list[str]:
        wanted = self.form.all(name) if self.is_reviewed else at_first
        return [title for title in self.others(name) if title in wanted]

    def kept(self, remembered: Collection[str]) -> list[str]:
        """The columns to show on a list: as last time, or else the names and phone numbers."""
        at_first = [title for title in remembered if title in self.by_title]
        if not at_first:
            at_first = [
                title
                for title, column in self.by_title.items()
                if title in self.personal or "name" in word_in(column.title)
            ]
        return self.ticked("keep", at_first)

    def fields_in_view(self, n_always: int) -> list[str]:
        """The first few, and any that has a column. A page folds the others away."""
        return [name for place, (name, title) in enumerate(self.columns.items()) if title or place < n_always]

    @property
    def ids(self) -> Column:
        """Raises what kept the file from being read, or its ids from being chosen."""
        if self.error:
            raise self.error
        title = self.columns[self.kind.key]
        if not title:
            raise Question(Message("choose_ids"), {})
        if _is_a_row_of_data(self.by_title[title]):
            raise Invalid(Message("form_no_titles", title=title))
        if self.ids_need_a_yes and self.form["personal"] != title:
            raise Question(Message("ids_personal", title=title), {})
        return self.by_title[title]

    @cached_property
    def upload(self) -> Upload:
        """The file with the choices as its options. Raises what is still to be chosen."""
        ids = self.ids
        for name, title, cells in self._cells_of_words():
            if self._holds_measurements(name, cells):
                raise Invalid(Message("numbers_need_cuts", title=title))
        unexplained = [word for word in self.words if not word.chosen]
        if unexplained:
            raise Question(Message("explain_words", title=unexplained[0].title), {})
        answered = [answer.partition("=")[0] for answer in _answers_for("column", self.form)]
        named = {
            name: title
            for name, title in self.columns.items()
            if title != self.settled.get(name, "") or name in answered
        }
        if self.kind.name == "sheet" and not any(self.columns.get(name) for name in ("state", "measurement")):
            named["state"] = ""  # The page asks by itself about a sheet without states.
        named[self.kind.key] = ids.title
        upload = replace(
            self.file,
            column=[f"{name}={title}" for name, title in named.items()],
            value=[word.chosen for word in self.words] + _answers_for("value", self.form),
        )
        vars(upload)["worksheet"] = self.file.worksheet  # So that a workbook is not read twice.
        return upload

    def mark(self, *further: object) -> str:
        """A digest of all that bears on how the file is read. A confirmation counts only with its own page's mark."""
        chosen = (
            self.columns,
            [word.chosen for word in self.words],
            self.shown,
            self.file.encoding,
            hashlib.sha256(self.file.data).digest(),
            self.form.all("answered"),
            further,
        )
        sheet = self.suggestion.table.sheet if self.suggestion else None
        return hashlib.sha256(repr((chosen, sheet)).encode()).hexdigest()[:16]

    def is_confirmed(self, *further: object) -> bool:
        return self.form["then"] == "confirm" and self.form["mark"] == self.mark(*further)
