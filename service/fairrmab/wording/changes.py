"""What was changed in a deployment, from the facts that were stored."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
