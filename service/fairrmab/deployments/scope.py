"""Who is asking: the API key of the request in hand, and the deployments that it may see.

A deployment that a key may not see is refused just as one that does not exist, so the key learns no names.
"""

from contextvars import ContextVar
from typing import NamedTuple

from fairrmab.errors import NotFound
from fairrmab.store.keys import Role
from fairrmab.wording.message import Message


class KeyHolder(NamedTuple):
    role: Role
    name: str | None = None  # of its key
    deployments: frozenset[str] | None = None  # None is all
    manages_keys: bool = False
    caller: str | None = None  # whose lists it may see, where that is its role

    def sees(self, deployment_id: str) -> bool:
        return self.deployments is None or deployment_id in self.deployments


ANYONE = KeyHolder("write")
KEY_IN_USE: ContextVar[KeyHolder] = ContextVar("key_in_use", default=ANYONE)


def no_such_deployment(deployment_id: str) -> NotFound:
    return NotFound(Message("no_such_programme", name=deployment_id))


def check_in_scope(deployment_id: str) -> None:
    if not KEY_IN_USE.get().sees(deployment_id):
        raise no_such_deployment(deployment_id)
