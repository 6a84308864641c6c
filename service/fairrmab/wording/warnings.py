"""What someone should look into in a deployment, whether or not its promises are kept."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
