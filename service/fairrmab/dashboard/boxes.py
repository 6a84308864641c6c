"""A form, and its boxes for numbers. Each is labelled, read and refused in its own units."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from fairrmab.errors import Invalid, Said
from fairrmab.files.columns import plain
from fairrmab.limits import MAX_ARMS, MAX_MAGNITUDE, MAX_RETRIES, MAX_STEPS, MOST_HOLDOUT
from fairrmab.wording.words import exact

_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,. '’])[0-9]{3}(\1[0-9]{3})*")
_NUMBER = re.compile(r"-?([0-9]{1,18}([.,][0-9]{0,18})?|[.,][0-9]{1,18})")


class Box(NamedTuple):
    label: str
    hint: str = ""
    low: float = 0
    high: float = MAX_STEPS
    whole: bool = True


BOXES = {
    "budget": Box("{Calls} that you can make in {a_week}", "", 1, MAX_ARMS),
    "every": Box("{A_call} for everyone every … {weeks}", "", 1, whole=False),
    "own_every": Box("A promise of their own: at least once in every … {weeks}", "Empty is the usual promise.", 1),
    "first": Box(
        "A first {call} within … {weeks} of joining", "Also for those there at the start. Empty is no promise.", 1
    ),
    "rest": Box("After {a_call}, leave … {weeks} free", "With 1, never two {weeks} in a row.", high=MAX_STEPS - 1),
    "most_often": Box("Nobody gets {a_call} in more than … % of {weeks}", "", 0, 100, whole=False),
    "tries": Box(
        "Further tries for each {call} owed on average",
        "Whoever is due is tried until reached, or until they seem out of reach. With 0, nobody is tried again.",
        high=MAX_RETRIES,
    ),
    "late": Box("An average may run … {weeks} late", "For a promise that is kept on average."),
    "fading": Box(
        "Old records count half after … {weeks}",
        "For when {people} change over time. Empty is never.",
        0.01,
        whole=False,
    ),
    "best_result": Box("If the aim is results, the best is", "They run from 0 to this.", 0.001, MAX_MAGNITUDE, False),
    "cuts": Box(
        "If you record a number instead, the cut-offs",
        "With 30, below 30 is the worse and 30 or more the better. For three ways, give two: 30 120.",
        -math.inf,
        math.inf,
        whole=False,
    ),
    "least": Box("Least {calls} in {a_week}", high=MAX_ARMS),
    "most": Box("Most {calls} in {a_week}", high=MAX_ARMS),
    "limit": Box("Most {calls} this time", high=MAX_ARMS),
    "this_budget": Box("{Calls} this time", "Empty is the usual number.", high=MAX_ARMS),
    "reserves": Box("Reserves", "They stand in where {a_call} fails.", high=MAX_ARMS),
    "callers": Box("Split into … lists", "", 1, 200),
    "result": Box("Result", "", -MAX_MAGNITUDE, MAX_MAGNITUDE, whole=False),
    "feature": Box("", "", -math.inf, math.inf, whole=False),
    "rota": Box("Put … % of {people} on the plain rota", "Up to 50.", 0.001, 100 * MOST_HOLDOUT, whole=False),
    "days": Box("Days from one {week} to the next", "Empty is the usual gap in the file.", 0.0001, 3660, False),
}


def refuse(code: str, **facts: object) -> NoReturn:
    """For what only a page can get wrong, and so only a page words."""
    raise Invalid(Said(code, code, **facts))


def _number_in(text: str, name: str, of: str) -> float:
    box, digits = BOXES[name.partition(".")[0]], plain(text).rstrip("% ").replace("−", "-")
    facts = {"box": name, "label": box.label, "of": of, "text": text}
    if grouped := _GROUPED.fullmatch(digits):
        if not box.whole and grouped[1] in ",." and not grouped[2]:
            refuse("box_ambiguous", **facts)
        digits = re.sub("[^0-9]", "", digits)
    if not _NUMBER.fullmatch(digits):
        refuse("box_not_a_number", **facts)
    value = float(digits.replace(",", "."))
    if not box.low <= value <= box.high or (box.whole and not value.is_integer()):
        refuse(
            "box_out_of_range",
            **facts,
            low=exact(box.low),
            high=box.high,
            kind="whole number" if box.whole else "number",
        )
    return int(value) if value.is_integer() else value


@dataclass
class Form:
    fields: dict[str, list[str]] = field(default_factory=dict)
    file: tuple[str, bytes] | None = None

    def __getitem__(self, name: str) -> str:
        return self.fields.get(name, [""])[-1].strip()

    def __contains__(self, name: str) -> bool:
        return name in self.fields

    def all(self, name: str) -> list[str]:
        return [value for value in self.fields.get(name, []) if value]

    def over(self, defaults: Mapping[str, object]) -> "Form":
        texts = {
            name: "" if v is None else exact(v) if isinstance(v, float) else str(v) for name, v in defaults.items()
        }
        return Form({name: [text] for name, text in texts.items()} | self.fields, self.file)

    def number(self, name: str, of: str = "") -> float | None:
        """`of` tells which, where a page has several such boxes, as in most.2."""
        return _number_in(self[name], name, of) if self[name] else None

    def whole(self, name: str, of: str = "") -> int | None:
        return None if (value := self.number(name, of)) is None else int(value)

    def needed(self, name: str) -> float:
        if (value := self.number(name)) is None:
            refuse("box_empty", box=name, label=BOXES[name].label, of="")
        return value

    def numbers(self, name: str) -> list[float]:
        return [_number_in(text, name, "") for text in self[name].replace(";", " ").replace(", ", " ").split()]

    def place(self, name: str) -> int | None:
        """A number that the page itself has put into a link or a form."""
        if (text := self[name]) and not (text.isascii() and text.isdecimal() and len(text) < 16):
            refuse("no_such_page")
        return int(text) if text else None
