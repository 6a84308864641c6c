"""The flags that say how a CSV file or a workbook is to be read. The simulator's command has them too."""

from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from typer import Option

from fairrmab.files.upload import Upload

_file_option = partial(Option, rich_help_panel="Reading the file")
_history_option = partial(Option, rich_help_panel="Reading history")
_Repeated = list[str] | None

Encoding = Annotated[str | None, _file_option(help="Such as cp1251.", show_default="detected")]
Sheet = Annotated[str | None, _file_option(help="Of a workbook.", show_default="the first")]
DateOrder = Annotated[Literal["day-first", "month-first", "year-first"] | None, _file_option(help="Of 03/04/2027.")]
Features = Annotated[str | None, _file_option(help="The roster's columns that hold features, as in age,language.")]


class FileFlags(NamedTuple):
    encoding: Encoding = None
    sheet: Sheet = None
    column: Annotated[
        _Repeated, _file_option(metavar="FIELD=TITLE", help="As in arm=Beneficiary. Repeat it for each.")
    ] = None
    value: Annotated[
        _Repeated, _file_option(metavar="FIELD:WORD=MEANING", help="As in 'action:no answer=0'. Repeat it for each.")
    ] = None
    ignore: Annotated[_Repeated, _file_option(metavar="TITLE", help="A column that does not matter.")] = None

    def upload(self, file: Path) -> Upload:
        return Upload(
            data=file.read_bytes(),
            encoding=self.encoding,
            sheet=self.sheet,
            column=self.column or (),
            value=self.value or (),
            ignore=self.ignore or (),
        )


class HistoryFlags(NamedTuple):
    date_order: DateOrder = None
    step_days: Annotated[
        float | None, _history_option(min=1e-5, max=3660, help="Days per step.", show_default="the usual gap")
    ] = None
    layout: Annotated[Literal["long", "wide"], _history_option(help="wide has a column per step.")] = "long"
    default_action: Annotated[int | None, _history_option(min=0, max=1, help="Where the file gives none.")] = None
    roll_up: Annotated[
        Literal["sum", "mean", "max", "last"] | None,
        _history_option(help="Makes one row of an arm's rows within a step."),
    ] = None
    start: Annotated[
        datetime | None, _history_option(formats=["%Y-%m-%d"], help="The first day of a step, for --roll-up.")
    ] = None

    def options(self) -> dict[str, Any]:
        return self._asdict() | {"start": self.start.date() if self.start else None}
