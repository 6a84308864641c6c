"""About creating, finding and changing a deployment."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
