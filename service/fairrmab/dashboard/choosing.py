"""How is an uploaded file to be read? A page offers a choice of its sheet, its columns, and what its words mean.

Nothing is kept between the pages of one upload. The file travels on in a hidden field, so that names and phone numbers
are never stored, and any replica can serve the next page.
"""

import base64
import binascii
import hashlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

from fairrmab.contract.answers import Notice
from fairrmab.dashboard import presets
from fairrmab.dashboard.boxes import Form
from fairrmab.dashboard.presets import MOST_WORDS
from fairrmab.errors import Invalid, Question, Refusal
from fairrmab.files.cells import MISSING, YES_OR_NO, looks_like_a_number, state_in
from fairrmab.files.claims import is_marked, mark_of_states
from fairrmab.files.columns import Column, plain, word_in
from fairrmab.files.dates import DATE_ORDERS
from fairrmab.files.doubts import may_tell_who_was_reached
from fairrmab.files.names import Names
from fairrmab.files.preview import Preview, preview
from fairrmab.files.upload import Mappings, Upload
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

_ID_FIELDS = ("id", "arm")
_STATE_FIELDS = ("state", "observed")
_CALL_FIELDS = ("activated", "action")
# For these, "Not in this file" is passed on even where no title matches, or the reader would look for a column itself.
_ALWAYS_NAMED = ("state", "min_share", *_CALL_FIELDS)
_WORD_FIELDS = (*_STATE_FIELDS, *_CALL_FIELDS, "available", "include", "retired")
# By warning: the field that answers it, and what each answer says.
_ANSWERS = {
    "repeats_step": ("repeat", {"yes": "It is the right file: nothing has changed"}),
    "reached_not_listed": ("off_the_list", {"yes": "It is the right file: they were reached without being listed"}),
    "available_assumed": ("all_available", {"yes": "Everyone is available"}),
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


def doubts_of(warnings: Iterable[Notice]) -> list[Doubt]:
    return [Doubt(warning["detail"], *_ANSWERS.get(warning["code"], ())) for warning in warnings]


def are_answered(doubts: Iterable[Doubt], form: Form) -> bool:
    return all(form[doubt.field] in doubt.answers for doubt in doubts if doubt.field)


class FileKind(NamedTuple):
    """A kind of file, such as a roster, and what the deployment knows that helps to read it."""

    titles: Mapping[str, Sequence[str]]
    fields: Sequence[str]  # that the page asks about, the id first
    remembered: Mappings | None = None
    known_ids: Collection[str] = ()
    states: Collection[str] = ()
    unread: Collection[str] = ()  # Other fields that it does not ask about are read under their usual titles.
    other_files: Collection[Mappings] = ()  # whose words mean the same here
    is_stored: bool = False  # as a roster's ids and labels are
    is_wide: bool = False

    def words_for(self, name: str) -> dict[str, str]:
        """The remembered meanings of a field's words. Those of this kind of file win."""
        alike = next((fields for fields in (_STATE_FIELDS, _CALL_FIELDS) if name in fields), (name,))
        meanings: dict[str, str] = {}
        for mappings in self.other_files:
            for other in alike:
                meanings.update(mappings.values.get(other, {}))
        if self.remembered:
            meanings.update(self.remembered.values.get(name, {}))
        return meanings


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
    form.fields["answered"] = list(dict.fromkeys([*form.all("answered"), *form.all("answer")]))


@dataclass
class Choices:
    form: Form
    kind: FileKind
    name: str
    file: Upload
    preview: Preview | None = None
    error: Refusal | None = None
    columns: dict[str, str] = field(default_factory=dict)  # each field's title, or ""

    encodings: ClassVar[dict[str, str]] = ENCODINGS

    @classmethod
    def of(cls, form: Form, kind: FileKind) -> "Choices":
        if form.file and "file_data" in form:  # What was said of the file before is not about this one.
            form.fields = {name: texts for name, texts in form.fields.items() if name not in _OF_ONE_FILE}
        file_name, data = _file_in(form)
        _take_answers(form)
        file = Upload(
            data,
            encoding=form["encoding"] or None,
            sheet=form["sheet"] or None,
            date_order=form["date_order"] if form["date_order"] in DATE_ORDERS else None,
        )
        choices = cls(form=form, kind=kind, name=file_name, file=file)
        remembered_columns = kind.remembered.columns if kind.remembered else {}
        try:
            choices.preview = preview(file, kind.titles, remembered_columns, kind.known_ids)
        except Refusal as error:
            choices.error = error
        else:
            for name in kind.fields:
                choices.columns[name] = choices._column_for(name, choices.preview)
        return choices

    @property
    def _file_columns(self) -> dict[str, Column]:
        return self.preview.columns if self.preview else {}

    def offered(self, name: str) -> list[str]:
        """The titles to choose from. Of a file that is stored, only the id can be names or phone numbers."""
        if name == "id" or not self.kind.is_stored:
            return list(self._file_columns)
        return [title for title in self._file_columns if title not in self.personal]

    @cached_property
    def personal(self) -> set[str]:
        return {title for title, column in self._file_columns.items() if presets.is_personal(column)}

    def _column_for(self, name: str, seen: Preview) -> str:
        """The title that was chosen, or else one that the reader matched, or else a guess. Empty for none."""
        if self.is_reviewed and f"column.{name}" in self.form:
            chosen = self.form[f"column.{name}"]
            return chosen if chosen in self.offered(name) else ""
        if name in _ID_FIELDS:
            titled = seen.matched.get(name) if seen.matched.get(name) in seen.columns else None
            return presets.for_ids(seen.columns, titled, self.kind.known_ids, self.kind.is_stored)
        if name in seen.matched:
            return seen.matched[name] if seen.matched[name] in self.offered(name) else ""
        taken = (*seen.matched.values(), *self.columns.values())
        return self._guess(name, [column for title, column in seen.columns.items() if title not in taken])

    def _guess(self, name: str, free: list[Column]) -> str:
        if name == "measurement":
            return "" if self.columns.get("state") else presets.for_a_measurement(free)
        if name != "step":
            free = [column for column in free if len(column.values) <= MOST_WORDS]
        if name == "state" and self.kind.states:
            mark = mark_of_states(self.kind.states, self.kind.words_for(name))
            marked = [column for column in free if is_marked(column, mark)]
            if len(marked) == 1:
                return marked[0].title
        if name in _CALL_FIELDS:
            titles = may_tell_who_was_reached(free, sure=True)
            if titles:
                return titles[0]
        return presets.by_its_title(name, free)

    @property
    def ids_need_a_yes(self) -> bool:
        title = self.columns.get("id", "")
        if not (self.preview and self.kind.is_stored and title in self.personal):
            return False
        return presets.share_on(self.kind.known_ids, self.preview.columns[title]) < presets.ENOUGH_KNOWN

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
        """The file, for a hidden field."""
        return base64.b64encode(self.file.data).decode()

    @property
    def sheets(self) -> list[str]:
        sheet = vars(self.file).get("worksheet")  # Only if it could be read.
        return [sheet.name, *sheet.others] if sheet and sheet.others else []

    @property
    def step_columns(self) -> list[Column]:
        """The longest run of columns that each stand for a step."""
        columns = list(self._file_columns.values())
        longest = runs_in([column.title for column in columns])[0]
        return [columns[place] for place in longest]

    def _cells_of_words(self) -> Iterator[tuple[str, str, list[str]]]:
        """The field, the title and the distinct cells of each column that holds words."""
        for name, title in self.columns.items():
            if title and name in _WORD_FIELDS:
                yield name, title, self._file_columns[title].values
        run = self.step_columns if self.kind.is_wide else []
        if run:
            cells = dict.fromkeys(cell for column in run for cell in column.values[: 2 * MOST_WORDS])
            if not any(len(cell) > 1 and looks_like_a_number(cell) for cell in cells):
                yield "state", f"{run[0].title} to {run[-1].title}", list(cells)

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
        remembered = self.kind.words_for(name).get(word)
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
        at_first = [title for title in remembered if title in self._file_columns]
        if not at_first:
            at_first = [title for title, column in self._file_columns.items() if presets.is_for_callers(column)]
        return self.ticked("keep", at_first)

    def fields_in_view(self, n_always: int) -> list[str]:
        """The first few, and any that has a column. A page folds the others away."""
        always = self.kind.fields[:n_always]
        return [name for name, title in self.columns.items() if title or name in always]

    @property
    def ids(self) -> Column:
        """Raises what kept the file from being read, or its ids from being chosen."""
        if not self.preview:
            assert self.error is not None
            raise self.error
        title = self.columns.get("id") or self.columns.get("arm")
        if not title:
            raise Question(Message("choose_ids"), {})
        if presets.is_a_row_of_data(self.preview.columns[title]):
            raise Invalid(Message("form_no_titles", title=title))
        if self.ids_need_a_yes and self.form["personal"] != title:
            raise Question(Message("ids_personal", title=title), {})
        return self.preview.columns[title]

    def _answers_for(self, option: str) -> list[str]:
        """The values that answers to a reader's questions have given this option."""
        answers = (answer.partition("=") for answer in self.form.all("answered"))
        return [value for name, _, value in answers if name == option]

    def _columns_to_name(self, matched: Mapping[str, str]) -> dict[str, str]:
        """Those that were asked about, and those that the reader would not choose by itself."""
        columns = dict.fromkeys(self.kind.unread, "") | self.columns
        named = {}
        for answer in self._answers_for("column"):
            name, _, title = answer.partition("=")
            named[name] = columns.get(name, title)
        for name, title in columns.items():
            if title != matched.get(name, "") or (not title and name in _ALWAYS_NAMED):
                named[name] = title
        return named

    @cached_property
    def upload(self) -> Upload:
        """The file with the choices as its options. Raises what is still to be chosen."""
        ids = self.ids
        assert self.preview
        unexplained = [word for word in self.words if not word.chosen]
        if unexplained:
            raise Question(Message("explain_words", title=unexplained[0].title), {})
        named = self._columns_to_name(self.preview.matched)
        named[self.kind.fields[0]] = ids.title  # So that the reader does not look for another.
        upload = replace(
            self.file,
            column=[f"{name}={title}" for name, title in named.items()],
            value=[word.chosen for word in self.words] + self._answers_for("value"),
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
        sheet = self.preview.table.sheet if self.preview else None
        return hashlib.sha256(repr((chosen, sheet)).encode()).hexdigest()[:16]

    def is_confirmed(self, *further: object) -> bool:
        return self.form["then"] == "confirm" and self.form["mark"] == self.mark(*further)
