"""A typed client that numbers steps and retries safely. Answers are the API's JSON as typed dictionaries."""

from fairrmab.client.errors import FairrmabError, Refused, Unreachable
from fairrmab.client.resources import Client, Deployment

__all__ = ["Client", "Deployment", "FairrmabError", "Refused", "Unreachable"]
