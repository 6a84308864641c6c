"""A typed client that numbers steps and retries safely. Answers are the API's JSON as typed dictionaries."""

from fairrmab.client.deployment import Deployment
from fairrmab.client.errors import FairrmabError, Refused, Unreachable
from fairrmab.client.service import Client

__all__ = ["Client", "Deployment", "FairrmabError", "Refused", "Unreachable"]
