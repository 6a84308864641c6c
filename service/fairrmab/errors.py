"""What can go wrong, and the HTTP status that says so. The cause is a `Message`: a code with its facts."""

from collections.abc import Mapping
from typing import Self

from fairrmab.wording.message import Message


class ServiceError(Exception):
    """The message names the cause and the remedy. Keywords become further members of the problem document."""

    status = 500

    def __init__(self, message: Message, **members: object) -> None:
        super().__init__(message)
        self.message = message
        self.members = members


class Refusal(ServiceError):
    """Raised before anything has changed, so that a cached deployment stays good."""

    subject: tuple[str, ...] = ("", "")

    def about(self, field: str, arm: str, *others: str) -> Self:
        """Notes the field and the ids with this fault, so that a file's reader can name the rows and the column."""
        self.subject = (field, arm, *others)
        return self


class Invalid(Refusal):
    status = 422


class DoesNotFit(Invalid):
    """The promises would take more places than there are."""


class Question(Invalid):
    """Input that can be read in several ways. `choices` give, by the option that picks each, what it would mean."""

    def __init__(self, question: Message, choices: Mapping[str, str]) -> None:
        members = [{"option": option, "meaning": meaning} for option, meaning in choices.items()]
        super().__init__(Message("question", question=question, choices=choices), choices=members)
        self.choices = choices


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
