"""What is fixed when a deployment is created."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

from fairrmab.engine.memory import Rules


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


@dataclass(frozen=True)
class Settings:
    id: str
    created_at: float
    digest: str  # of the request that created it
    policy: str
    states: list[str]
    rules: Rules

    @cached_property
    def state_codes(self) -> dict[str, int]:
        return {label: code for code, label in enumerate(self.states)}

    @cached_property
    def state_bytes(self) -> dict[str | int | None, int]:
        """Each way that a request may spell a state, and its code as an unsigned byte."""
        codes: dict[str | int | None, int] = {None: 255}
        for label, code in self.state_codes.items():
            codes[label] = code
            if label.removeprefix("-").isdecimal() and str(int(label)) == label:
                codes[int(label)] = code
        return codes
