"""About importing past records."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
