"""The flags that say how a file is to be read."""

from datetime import datetime
from typing import Annotated, Literal

from typer import Option

_FILE, _HISTORY = "Reading the file", "Reading history"

Encoding = Annotated[str | None, Option(help="Such as cp1251.", show_default="detected", rich_help_panel=_FILE)]
Sheet = Annotated[str | None, Option(help="Of a workbook.", show_default="the first", rich_help_panel=_FILE)]
Column = Annotated[
    list[str] | None,
    Option(metavar="FIELD=TITLE", help="As in arm=Beneficiary. Repeat it for each.", rich_help_panel=_FILE),
]
Value = Annotated[
    list[str] | None,
    Option(metavar="FIELD:WORD=MEANING", help="As in 'action:no answer=0'. Repeat it for each.", rich_help_panel=_FILE),
]
Features = Annotated[
    str | None, Option(help="The roster's columns that hold features, as in age,language.", rich_help_panel=_FILE)
]

DateOrder = Annotated[Literal["day-first", "month-first"] | None, Option(rich_help_panel=_HISTORY)]
StepDays = Annotated[
    float | None,
    Option(min=1e-5, max=3660, help="Days per step.", show_default="the usual gap", rich_help_panel=_HISTORY),
]
Layout = Annotated[Literal["long", "wide"], Option(help="wide has a column per step.", rich_help_panel=_HISTORY)]
DefaultAction = Annotated[int | None, Option(min=0, max=1, help="Where the file gives none.", rich_help_panel=_HISTORY)]
RollUp = Annotated[
    Literal["sum", "mean", "max", "last"] | None,
    Option(help="Makes one row of an arm's rows within a step.", rich_help_panel=_HISTORY),
]
Start = Annotated[
    datetime | None,
    Option(formats=["%Y-%m-%d"], help="The first day of a step, for --roll-up.", rich_help_panel=_HISTORY),
]
