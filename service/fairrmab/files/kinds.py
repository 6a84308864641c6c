"""What declares a kind of file, such as a roster. The API, the command and the browser all read by the same one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

ID_TITLES = ("id", "arm", "armid")


class FileContext(NamedTuple):
    """What a reader needs to know of the deployment."""

    arms: Mapping[str, int]  # by id
    states: Mapping[str, int]  # by label
    state_cuts: Sequence[float] | None
    reward_range: tuple[float, float] | None  # Without one, any reward column is ignored.


class Extra(NamedTuple):
    """A column that an option names, and that is no field."""

    option: str
    title: str
    may_repeat: bool = False


@dataclass(frozen=True)
class FileKind:
    name: str  # that its mappings are remembered under
    titles: Mapping[str, Sequence[str]]  # by field, its usual ones as `plain_title` gives them, the best first
    ids: Collection[str]  # on the roster
    key: str = "id"  # the field of the ids
    required: Sequence[Sequence[str]] = ()  # one field of each, beside the ids
    states: Collection[str] = ()
    extras: Mapping[str, Extra] = field(default_factory=dict)  # by the name that each is read under
    once_each: bool = True  # whether an id is expected in one row only
    takes_newcomers: bool = False
    is_of_one_step: bool = False
    is_wide: bool = False  # with a column for each step
