"""What a user can say about an arm. Each field is declared here, once.

Requests, answers, roster files, exports, world files, the engine's arrays and the stored records all follow this list.
A field's name is public and is also its stored name, so it never changes.
"""

from dataclasses import dataclass
from typing import Annotated, Literal, get_type_hints

from typing_extensions import TypedDict


@dataclass(frozen=True)
class ArmField:
    kind: Literal["share", "steps", "label"]
    other_titles: tuple[str, ...] = ()  # that its column may have in a file, without case or punctuation


# Where a share or a gap is not set, the deployment's own applies. Answers give the floor that applies.
ArmSettings = TypedDict(
    "ArmSettings",
    {
        "min_share": Annotated[float, ArmField("share", other_titles=("minimumshare", "floor"))],
        "class": Annotated[str | None, ArmField("label")],
        "group": Annotated[str | None, ArmField("label")],
        "min_gap": Annotated[int | None, ArmField("steps", other_titles=("minimumgap",))],
        "max_gap": Annotated[int | None, ArmField("steps", other_titles=("maximumgap",))],
        "max_share": Annotated[float | None, ArmField("share", other_titles=("maximumshare",))],
        "first_gap": Annotated[int | None, ArmField("steps")],
    },
)

ARM_FIELDS: dict[str, ArmField] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(ArmSettings, include_extras=True).items()
}
LABEL_FIELDS = [name for name, field in ARM_FIELDS.items() if field.kind == "label"]
