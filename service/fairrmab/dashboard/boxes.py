"""What did someone type into a form, and is it allowed?

A box for a number has a name, such as `budget`, which gives its range here and its label in `wording/forms.py`. Where a
page has one for each group or person, a suffix tells them apart, as in `most.2`.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fairrmab.errors import Invalid
from fairrmab.files.columns import plain, word_in
from fairrmab.files.names import tidied
from fairrmab.limits import MAX_ARMS, MAX_HOLDOUT, MAX_MAGNITUDE, MAX_NAME_LENGTH, MAX_RETRIES, MAX_STEPS
from fairrmab.wording.message import Message
from fairrmab.wording.words import exact

_IN_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?P<mark>[,. '’])[0-9]{3}(?P<further>(?P=mark)[0-9]{3})*")
_NUMBER = re.compile(r"-?([0-9]{1,18}([.,][0-9]{0,18})?|[.,][0-9]{1,18})")
_MOST_DIGITS_IN_A_LINK = 15


class Box(NamedTuple):
    low: float = 0
    high: float = MAX_STEPS
    whole: bool = True

    @property
    def input_mode(self) -> str:
        """Which keyboard a phone offers. Those for numbers have no minus sign."""
        if self.low < 0:
            return "text"
        return "numeric" if self.whole else "decimal"


BOXES = {
    "budget": Box(low=1, high=MAX_ARMS),
    "every": Box(low=1, whole=False),
    "own_every": Box(low=1),
    "first": Box(low=1),
    "rest": Box(high=MAX_STEPS - 1),
    "most_often": Box(high=100, whole=False),
    "tries": Box(high=MAX_RETRIES),
    "late": Box(),
    "fading": Box(low=0.01, whole=False),
    "best_result": Box(low=0.001, high=MAX_MAGNITUDE, whole=False),
    "cuts": Box(low=-math.inf, high=math.inf, whole=False),
    "least": Box(high=MAX_ARMS),
    "most": Box(high=MAX_ARMS),
    "limit": Box(high=MAX_ARMS),
    "this_budget": Box(high=MAX_ARMS),
    "reserves": Box(high=MAX_ARMS),
    "capacity": Box(high=MAX_ARMS),
    "capacity_now": Box(high=MAX_ARMS),
    "result": Box(low=-MAX_MAGNITUDE, high=MAX_MAGNITUDE, whole=False),
    "feature": Box(low=-math.inf, high=math.inf, whole=False),
    "rota": Box(low=0.001, high=100 * MAX_HOLDOUT, whole=False),
    "days": Box(low=0.0001, high=3660, whole=False),
}


def storable_text(typed: str) -> str:
    """A name or a label, tidied. Refuses one that cannot be stored."""
    text = tidied(typed)
    if not text or len(text) > MAX_NAME_LENGTH or "\0" in text:
        raise Invalid(Message("unfit_text", text=text, most=MAX_NAME_LENGTH))
    return text


def check_names_differ(known: Iterable[str], new: Iterable[str]) -> None:
    """Refuses a new name that differs from another only in its capitals, or not at all."""
    seen = {word_in(name): name for name in known}
    for name in new:
        if word_in(name) in seen:
            raise Invalid(Message("form_name_twice", name=name, other=seen[word_in(name)]))
        seen[word_in(name)] = name


def _number_in(text: str, name: str, of: str) -> float:
    box = BOXES[name.partition(".")[0]]
    digits = plain(text).rstrip("% ").replace("−", "-")
    if grouped := _IN_THOUSANDS.fullmatch(digits):
        may_be_a_decimal_mark = grouped["mark"] in ",." and not grouped["further"]
        if may_be_a_decimal_mark and not box.whole:
            raise Invalid(Message("box_ambiguous", box=name, of=of, text=text))
        digits = re.sub("[^0-9]", "", digits)
    if not _NUMBER.fullmatch(digits):
        raise Invalid(Message("box_not_a_number", box=name, of=of, text=text))
    value = float(digits.replace(",", "."))
    if not box.low <= value <= box.high or (box.whole and not value.is_integer()):
        raise Invalid(
            Message("box_out_of_range", box=name, of=of, text=text, low=box.low, high=box.high, whole=box.whole)
        )
    return int(value) if value.is_integer() else value


def _as_typed(value: object) -> str:
    if value is None:
        return ""
    return exact(value) if isinstance(value, float) else str(value)


@dataclass
class Form:
    fields: dict[str, list[str]] = field(default_factory=dict)
    file: tuple[str, bytes] | None = None  # its name and its content

    def __getitem__(self, name: str) -> str:
        return self.verbatim(name).strip()

    def __contains__(self, name: str) -> bool:
        return name in self.fields

    def verbatim(self, name: str) -> str:
        """The last value of that name, with any spaces around it. Empty if there is none."""
        return self.fields.get(name, [""])[-1]

    def all(self, name: str) -> list[str]:
        return [value for value in self.fields.get(name, []) if value]

    def with_defaults(self, defaults: Mapping[str, object]) -> "Form":
        """A copy in which the defaults fill the fields that this form lacks."""
        return Form({name: [_as_typed(value)] for name, value in defaults.items()} | self.fields, self.file)

    def edited(self) -> "Form":
        """The fields that differ from what the page showed, which it carries in hidden fields named `was.NAME`."""
        return Form({name: texts for name, texts in self.fields.items() if self[name] != self[f"was.{name}"]})

    def number(self, name: str, of: str = "") -> float | None:
        """`of` is the group or person whose box it is, for a refusal to name."""
        return _number_in(self[name], name, of) if self[name] else None

    def whole(self, name: str, of: str = "") -> int | None:
        value = self.number(name, of)
        return None if value is None else int(value)

    def required_number(self, name: str) -> float:
        value = self.number(name)
        if value is None:
            raise Invalid(Message("box_empty", box=name))
        return value

    def share(self, name: str) -> float:
        """Of a required box in per cent. Rounding drops the error of the division."""
        return round(self.required_number(name) / 100, 15)

    def numbers(self, name: str) -> list[float]:
        texts = self[name].replace(";", " ").replace(", ", " ").split()
        if len(texts) == 1 and texts[0].count(",") == 1:
            first, second = texts[0].split(",")
            raise Invalid(Message("box_one_or_two", box=name, text=texts[0], first=first, second=second))
        if len(texts) == 1:
            texts = texts[0].split(",")
        return [_number_in(text, name, of="") for text in texts]

    def place(self, name: str) -> int | None:
        """A number that the page itself has put into a link or a form."""
        text = self[name]
        if not text:
            return None
        if not (text.isascii() and text.isdecimal() and len(text) <= _MOST_DIGITS_IN_A_LINK):
            raise Invalid(Message("form_no_such_page"))
        return int(text)
