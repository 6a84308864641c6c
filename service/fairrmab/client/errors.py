"""What the client raises."""


class FairrmabError(Exception):
    pass


class Refused(FairrmabError):
    """The service answered with an error. After a 4xx nothing has changed."""

    def __init__(self, detail: str, status: int, expected_step: int | None = None) -> None:
        super().__init__(detail, status, expected_step)
        self.detail, self.status, self.expected_step = detail, status, expected_step

    def __str__(self) -> str:
        return self.detail


class Unreachable(FairrmabError):
    """No answer came, retries included. The request may have been carried out; sending it again is safe."""
