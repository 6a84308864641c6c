"""The flags for contact rules and other settings, which `create` and `change` share."""

import re
from typing import Annotated, Any, Literal

from typer import Option

from fairrmab.errors import Invalid

_PANEL = "Contact rules"
MinShare = Annotated[float | None, Option(help="The floor of every arm that has none of its own, from 0 to 1.")]
Retries = Annotated[int | None, Option(help="Further tries for each activation owed.", rich_help_panel=_PANEL)]
MinGap = Annotated[int | None, Option(help="Steps from an activation to the next advice.", rich_help_panel=_PANEL)]
MaxGap = Annotated[int | None, Option(help="Advise each arm within so many steps.", rich_help_panel=_PANEL)]
MaxShare = Annotated[float | None, Option(help="Each arm's cap, from 0 to 1.", rich_help_panel=_PANEL)]
Spend = Annotated[
    Literal["all", "useful"] | None, Option(help="useful advises only where it helps.", rich_help_panel=_PANEL)
]
HalfLife = Annotated[float | None, Option(help="An observation so many steps old counts half.")]
Holdout = Annotated[float | None, Option(help="The share of arms that a plain rota serves, to compare with.")]
StateCuts = Annotated[str | None, Option(help="Rising numbers that turn a measurement into a state, as in 30,120.")]
Groups = Annotated[
    list[str] | None,
    Option(
        "--group",
        metavar="ID:MIN:MAX",
        help="A group and its bounds per step, as in north:5:20, north::20 or north. Repeat it for each.",
        rich_help_panel=_PANEL,
    ),
]


def numbers(text: str | None, flag: str, count: int | None = None) -> list[float] | None:
    try:
        found = None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        found = []
    if found is not None and (len(found) != count if count else not found):
        raise Invalid(f"{flag}: give {f'{count} ' if count else ''}numbers with commas between them.")
    return found


def _group(text: str) -> dict[str, Any]:
    match = re.fullmatch(r"(.*?)(?::([0-9]{0,18})(?::([0-9]{0,18}))?)?", text, re.DOTALL)
    assert match is not None
    name, least, most = match.groups()
    return {"id": name, "min_per_step": int(least) if least else None, "max_per_step": int(most) if most else None}


def given(groups: list[str] | None, **flags: Any) -> dict[str, Any]:
    """The request's fields for the flags that were given."""
    flags["groups"] = list(map(_group, groups)) if groups else None
    return {name: value for name, value in flags.items() if value is not None}
