"""The flags for contact rules and other settings, which `create` and `change` share."""

import json
import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from typer import Option

from fairrmab.errors import Invalid
from fairrmab.wording.message import Message

_contact_rule = partial(Option, rich_help_panel="Contact rules")
_calendar = partial(Option, rich_help_panel="Calendar")
_MIN_SHARE_HELP = "The floor of every arm that has none of its own, from 0 to 1."
_GROUP_HELP = "A group and its bounds per step, as in north:5:20, north::20 or north. Repeat it for each."
StateCuts = Annotated[str | None, Option(help="Rising numbers that turn a measurement into a state, as in 30,120.")]


def numbers(text: str | None, flag: str, count: int | None = None) -> list[float] | None:
    """Reads a flag such as 30,120. With `count`, there must be just so many numbers."""
    if text is None:
        return None
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if count and len(values) != count:
        raise Invalid(Message("flag_needs_so_many_numbers", flag=flag, count=count))
    if not values:
        raise Invalid(Message("flag_needs_numbers", flag=flag))
    return values


def _group(text: str) -> dict[str, Any]:
    """Reads ID:MIN:MAX. Either bound may be empty or left off, and the id may hold colons."""
    match = re.fullmatch(r"(.*?)(?::([0-9]{0,18})(?::([0-9]{0,18}))?)?", text, re.DOTALL)
    assert match is not None
    name, least, most = match.groups()
    return {"id": name, "min_per_step": int(least) if least else None, "max_per_step": int(most) if most else None}


def _json_in(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise Invalid(Message("file_is_not_json", path=str(path), reason=str(error))) from None


class RuleFlags(NamedTuple):
    min_share: Annotated[float | None, Option(help=_MIN_SHARE_HELP)] = None
    retries: Annotated[int | None, _contact_rule(help="Further tries for each activation owed.")] = None
    min_gap: Annotated[int | None, _contact_rule(help="Steps from an activation to the next advice.")] = None
    max_gap: Annotated[int | None, _contact_rule(help="Reach each arm within so many steps.")] = None
    first_gap: Annotated[int | None, _contact_rule(help="Reach a newcomer within so many steps.")] = None
    max_share: Annotated[float | None, _contact_rule(help="Each arm's cap, from 0 to 1.")] = None
    spend: Annotated[Literal["all", "useful"] | None, _contact_rule(help="useful advises only where it helps.")] = None
    groups: Annotated[list[str] | None, _contact_rule("--group", metavar="ID:MIN:MAX", help=_GROUP_HELP)] = None
    callers: Annotated[Path | None, _contact_rule(help="A JSON file with the list of callers.")] = None
    half_life: Annotated[float | None, Option(help="An observation so many steps old counts half.")] = None
    holdout: Annotated[float | None, Option(help="The share of arms that a plain rota serves, to compare with.")] = None
    state_cuts: StateCuts = None

    def given(self, **others: Any) -> dict[str, Any]:
        """The request's fields for these flags and the others, as far as they were given."""
        fields = self._asdict() | others | {"state_cuts": numbers(self.state_cuts, "--state-cuts")}
        fields["groups"] = [_group(text) for text in self.groups] if self.groups else None
        fields["callers"] = _json_in(self.callers) if self.callers else None
        return {name: value for name, value in fields.items() if value is not None}


class CalendarFlags(NamedTuple):
    every: Annotated[str | None, _calendar(help="day, week or month, or a number of them, as in '2 weeks'.")] = None
    start: Annotated[str | None, _calendar(help="The first day of the first step, as in 2027-01-04.")] = None
    zone: Annotated[str | None, _calendar(help="As in Asia/Kolkata.", show_default="UTC")] = None
    closed: Annotated[list[str] | None, _calendar(help="A day whose period has no calls. Repeat it for each.")] = None
    end: Annotated[str | None, _calendar(help="The last day.")] = None

    def given(self) -> dict[str, Any]:
        """The request's field, if any flag was given. An empty --closed or --end takes back the one that there was."""
        calendar = {name: value for name, value in self._asdict().items() if value is not None}
        if self.closed:
            calendar["closed"] = [day for day in self.closed if day]
        if self.end == "":
            calendar["end"] = None
        return {"calendar": calendar} if calendar else {}
