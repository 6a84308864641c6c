"""The choices that a page offers about a file: its sheet, its columns, and what its words mean.

Nothing is kept between the pages of one upload. The file travels on in a hidden field, so that names and phone numbers
are never stored, and any replica can serve the next page.
"""

import base64
import binascii
import hashlib
import re
from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

from fairrmab.dashboard.visit import Form
from fairrmab.errors import Invalid, Question, Refusal
from fairrmab.files.cells import MISSING, YES_OR_NO, state_in
from fairrmab.files.claims import is_marked, mark_of_states
from fairrmab.files.columns import plain, word_in
from fairrmab.files.doubts import may_tell_who_was_reached
from fairrmab.files.names import Names
from fairrmab.files.preview import Preview, preview
from fairrmab.files.upload import Mappings, Upload
from fairrmab.files.workbook import is_workbook

MOST_BYTES = 48 * 2**20
MOST_WORDS = 24  # in one column; with more, it is probably the wrong one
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

_LIKELY_TITLES = {
    "id": r"\bid\b|_id|id$|code|number|\bno\b",
    "state": "^(?!.*call).*(stat|engag)",
    **dict.fromkeys(
        ("activated", "action"), "reach|contacted|called|answer|spoke|visited|call (outcome|result|status)"
    ),
    "min_share": "share|floor",
    "step": "date|week",
}
_OF_WORDS = ("state", "observed", "activated", "available", "action", "include", "retired")
_ON_A_LIST = re.compile("name|phone|mobile|\\btel|cell|whatsapp", re.IGNORECASE)


class Kind(NamedTuple):
    """A kind of file."""

    titles: Mapping[str, Sequence[str]]
    labels: dict[str, str]  # of the fields that the page asks about
    remembered: Mappings | None = None
    known: Collection[str] = ()
    states: Collection[str] = ()
    unread: Collection[str] = ()  # Other fields that it does not ask about are read under their usual titles.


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
        try:
            name, data = form.file or (form["file_name"], base64.b64decode(form["file_data"]))
        except (binascii.Error, ValueError):
            name, data = "", b""
        if not name or len(data) > MOST_BYTES:
            raise Invalid(f"Choose a file first: an .xlsx workbook or a CSV file of up to {MOST_BYTES // 2**20} MB.")
        _take_answers(form)
        choices = cls(form, kind, name, Upload(data, form["encoding"] or None, form["sheet"] or None))
        try:
            choices.preview = preview(
                choices.file, kind.titles, kind.remembered.columns if kind.remembered else {}, kind.known
            )
        except Refusal as error:
            choices.error = error
        else:
            for name in kind.labels:
                choices.columns[name] = choices._column_for(name, choices.preview)
        return choices

    def _column_for(self, name: str, seen: Preview) -> str:
        if self.is_reviewed and f"column.{name}" in self.form:
            return title if (title := self.form[f"column.{name}"]) in seen.columns else ""
        if name == "id" and self.form["id"] in seen.columns:
            return self.form["id"]
        if name in seen.matched:
            return seen.matched[name]
        free = [title for title in seen.columns if title not in (*seen.matched.values(), *self.columns.values())]
        if name in ("id", "arm"):
            free = [title for title in free if name == "arm" or len(seen.columns[title].values) == len(seen.table.rows)]
            return next((t for t in free if re.search(_LIKELY_TITLES["id"], t.casefold())), free[0] if free else "")
        free = [
            title for title in free if name in ("step", "min_share") or len(seen.columns[title].values) <= MOST_WORDS
        ]
        if name == "state" and self.kind.states:
            mark = mark_of_states(
                self.kind.states, self.kind.remembered.values.get(name, ()) if self.kind.remembered else ()
            )
            if len(marked := [title for title in free if is_marked(seen.columns[title], mark)]) == 1:
                return marked[0]
        if name in ("activated", "action") and (
            told := may_tell_who_was_reached([seen.columns[t] for t in free], sure=True)
        ):
            return told[0]
        return next((title for title in free if re.search(_LIKELY_TITLES.get(name, "$^"), title.casefold())), "")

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

    @cached_property
    def words(self) -> list[Word]:
        """Those that are no state, or neither yes nor no, where a column should hold such."""
        found, labels = [], Names(self.kind.states)
        for name, title in self.columns.items():
            if not (self.preview and title and name in _OF_WORDS):
                continue
            of_states = name in ("state", "observed")
            meanings = {state: state for state in labels.known} if of_states else {"yes": "yes", "no": "no"}
            cells = {word_in(cell): plain(cell) for cell in self.preview.columns[title].values if len(cell) < 100}
            odd = [
                w
                for w, cell in cells.items()
                if w not in MISSING and not (state_in(cell, labels) if of_states else w in YES_OR_NO)
            ]
            remembered = self.kind.remembered.values.get(name, {}) if self.kind.remembered else {}
            for word in odd if len(odd) <= MOST_WORDS else ():
                options = {f"{name}:{word}={to}": shown for to, shown in (meanings | {"": "not known"}).items()}
                known = remembered.get(word)
                known = known if of_states or not known else "yes" if YES_OR_NO.get(known.casefold()) else "no"
                chosen = next(filter(options.__contains__, [*self.form.all("value"), f"{name}:{word}={known}"]), "")
                found.append(Word(name, title, cells[word], options, chosen))
        return found

    def ticked(self, name: str, by_default: Container[str] | None = None) -> list[str]:
        """The titles that a row of tick boxes has ticked. At first, those that a call list wants."""
        titles = self.preview.columns if self.preview else {}
        if self.is_reviewed:
            return [title for title in self.form.all(name) if title in titles]
        others = (title for title in titles if title not in self.columns.values())
        return [t for t in others if (_ON_A_LIST.search(t) if by_default is None else t in by_default)]

    @cached_property
    def upload(self) -> Upload:
        """With the choices as options. Raises what kept the file from being read, or a choice from being made."""
        if self.error or not self.preview:
            raise self.error or Invalid("The file cannot be read.")
        if not (self.columns.get("id") or self.columns.get("arm")):
            raise Question("Choose the column that holds the ids. Each row needs one of its own.", {})
        if unexplained := [word for word in self.words if not word.chosen]:
            raise Question(
                f"Say below what the words in the column “{unexplained[0].title}” mean, and check again.", {}
            )
        matched, columns = self.preview.matched, dict.fromkeys(self.kind.unread, "") | self.columns
        differing = [
            n
            for n, title in columns.items()
            if title != matched.get(n, "") or (not title and n in ("state", "min_share", "activated", "action"))
        ]
        answers = [option.partition("=")[::2] for option in self.form.all("answered")]
        named = dict(value.partition("=")[::2] for name, value in answers if name == "column")
        named = {name: columns.get(name, title) for name, title in named.items()} | {n: columns[n] for n in differing}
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
            self.form.all("answered"),
            further,
        )
        return hashlib.sha256(repr((chosen, self.preview and self.preview.table.sheet)).encode()).hexdigest()[:16]

    def is_confirmed(self, *further: object) -> bool:
        return self.form["then"] == "confirm" and self.form["mark"] == self.mark(*further)
