"""What can go wrong, in the product's terms, and the HTTP status that says so."""

from collections.abc import Mapping
from typing import Any, Self


class Said(str):
    """A message in the API's words, with a code and the facts from which a page words its own."""

    code: str
    facts: dict[str, Any]

    def __new__(cls, text: str, code: str = "", /, **facts: Any) -> Self:
        said = super().__new__(cls, text)
        said.code, said.facts = code, facts
        return said


def in_parts(*parts: str) -> Said:
    """Each keeps its code, which adding them up would lose."""
    return Said("".join(parts), "parts", parts=parts)


class ServiceError(Exception):
    """The message names the cause and the remedy. Keywords become further members of the problem document."""

    status = 500

    def __init__(self, message: str, **members: object) -> None:
        super().__init__(message)
        self.message, self.members = message, members


class Refusal(ServiceError):
    """Raised before anything has changed, so that a cached deployment stays good."""

    subject: tuple[str, ...] = ("", "")

    def about(self, field: str, arm: str, *others: str) -> Self:
        """Notes the field and the ids with this fault, so that a file's reader can name the rows and the column."""
        self.subject = (field, arm, *others)
        return self


class Invalid(Refusal):
    status = 422


class Question(Invalid):
    """Input that can be read in several ways. `choices` give, by the option that picks each, what it would mean."""

    def __init__(self, question: str, choices: Mapping[str, str]) -> None:
        listed = ", or ".join(f"`{option}` for {meaning}" for option, meaning in choices.items())
        members = [{"option": option, "meaning": meaning} for option, meaning in choices.items()]
        super().__init__(f"{question} Give {listed}." if choices else question, choices=members)
        self.message, self.choices = question, choices


class Malformed(Refusal):
    status = 400


class NotFound(Refusal):
    status = 404


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class WrongMediaType(Refusal):
    status = 415


class Unauthenticated(Refusal):
    status = 401


class Forbidden(Refusal):
    status = 403


class TooMany(Refusal):
    status = 429


class TooSlow(Refusal):
    status = 408


class Busy(Refusal):
    status = 503


class Unavailable(ServiceError):
    """The database is down, full, busy or newer than this code."""

    status = 503

    @property
    def cause(self) -> str:
        """What the driver said. It is for the operator's log, and never for an answer."""
        return " ".join(str(getattr(self.__cause__, "orig", self.__cause__) or "").split())
