"""Makes named keys. A caller's key is for one caller of one deployment, and goes when either does."""

import hashlib
import secrets
import time
from collections.abc import Collection
from typing import NamedTuple

from fairrmab.deployments.cache.registry import Registry
from fairrmab.errors import Invalid
from fairrmab.store import keys
from fairrmab.store.database import Session
from fairrmab.wording.message import Message


class MadeKey(NamedTuple):
    stored: keys.StoredKey
    key: str


def digest_of(key: str) -> bytes:
    """Digests are of one length, so comparing them does not even tell how long the key is."""
    return hashlib.sha256(key.encode(errors="replace")).digest()


def _check_caller(registry: Registry, deployments: list[str] | None, caller: str) -> None:
    if deployments is None or len(deployments) != 1:
        raise Invalid(Message("caller_key_needs_one_deployment"))
    with registry.journal() as journal:
        exists = journal.head(deployments[0]) is not None
    known = [one.id for one in registry.standing(deployments[0]).settings.rules.callers] if exists else []
    if caller not in known:
        raise Invalid(Message("unknown_caller", field="caller", name=caller, callers=known))


def make_key(
    registry: Registry,
    name: str,
    role: keys.Role,
    deployments: list[str] | None,
    caller: str | None = None,
    expires_at: float | None = None,
) -> MadeKey:
    if role == "caller":
        caller = caller or name
        _check_caller(registry, deployments, caller)
    elif caller is not None:
        raise Invalid(Message("caller_beside_another_role"))
    key_id = secrets.token_hex(6)
    key = f"frk_{key_id}_{secrets.token_urlsafe(32)}"
    stored = keys.StoredKey(
        id=key_id,
        digest=digest_of(key).hex(),
        created_at=time.time(),
        expires_at=expires_at,
        name=name,
        role=role,
        deployments=deployments,
        caller=caller,
    )
    with registry.database.session() as session:
        keys.add_key(session, stored)
    return MadeKey(stored, key)


def callers_keys(session: Session, deployment_id: str) -> list[keys.StoredKey]:
    return [key for key in keys.all_keys(session) if key.caller and key.deployments == [deployment_id]]


def revoke_callers_keys(session: Session, deployment_id: str, callers: Collection[str] | None = None) -> None:
    """Of these callers, or of all."""
    for key in callers_keys(session, deployment_id):
        if callers is None or key.caller in callers:
            keys.remove_key(session, key.id)
