"""Routes that make, list and revoke named keys."""

import re
import secrets
import time
from datetime import UTC, datetime
from typing import Annotated

from fastapi import Path, Request, Response

from fairrmab.api.access import KEY_ID, digest_of
from fairrmab.api.bodies import read_json
from fairrmab.api.routing import new_router, takes
from fairrmab.api.workers import json_answer, workers_of
from fairrmab.contract import answers
from fairrmab.contract.requests import KeySpec
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.state.settings import timestamp
from fairrmab.errors import Forbidden, Invalid, NotFound
from fairrmab.store import keys
from fairrmab.wording.words import quoted

router = new_router("Keys")

_LAST_YEAR = 9000


def _check_caller() -> None:
    if not KEY_IN_USE.get().manages_keys:
        raise Forbidden("Keys are managed with FAIRRMAB_API_KEY alone. Start the service with one, and send it.")


def _entry(key: keys.StoredKey) -> answers.KeyEntry:
    return {
        "id": key.id,
        "name": key.name,
        "role": key.role,
        "deployments": key.deployments,
        "created_at": timestamp(key.created_at),
        "expires": None if key.expires_at is None else timestamp(key.expires_at),
    }


def _expiry(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise Invalid("expires: write a day or a time in ISO 8601, as in 2030-01-31 or 2030-01-31T12:00:00Z.") from None
    if moment.year > _LAST_YEAR or (seconds := moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) <= time.time():
        raise Invalid(f"expires: give a time in the future, up to the year {_LAST_YEAR}.")
    return seconds


def _create(registry: Registry, spec: KeySpec) -> answers.NewKey:
    key_id, expires_at = secrets.token_hex(6), None if spec.expires is None else _expiry(spec.expires)
    key = f"frk_{key_id}_{secrets.token_urlsafe(32)}"
    stored = keys.StoredKey(
        key_id, digest_of(key).hex(), time.time(), expires_at, spec.name, spec.role, spec.deployments
    )
    with registry.database.session() as session:
        keys.add_key(session, stored)
    return answers.NewKey(**_entry(stored), key=key)


def _list(registry: Registry) -> answers.KeyList:
    with registry.database.session() as session:
        return {"keys": list(map(_entry, keys.all_keys(session)))}


def _revoke(registry: Registry, key_id: str) -> None:
    with registry.database.session() as session:
        if not (re.fullmatch(KEY_ID, key_id) and keys.remove_key(session, key_id)):
            raise NotFound(f"There is no key with the id {quoted(key_id[:16])}. GET /keys lists them.")


@router.post("/keys", status_code=201, response_model=answers.NewKey, openapi_extra=takes(KeySpec))
async def create_key(request: Request) -> Response:
    """The answer holds the key, this once. Only its hash is stored."""
    _check_caller()
    spec, workers = await read_json(request, KeySpec), workers_of(request)
    return json_answer(await workers.run(lambda: _create(workers.registry, spec)), 201)


@router.get("/keys", response_model=answers.KeyList)
async def list_keys(request: Request) -> Response:
    _check_caller()
    return await workers_of(request).answer(_list)


@router.delete("/keys/{key_id}", status_code=204)
async def revoke_key(request: Request, key_id: Annotated[str, Path(examples=["0123456789ab"])]) -> None:
    """It stops working on every replica, and in browsers, within two seconds."""
    _check_caller()
    await workers_of(request).answer(_revoke, key_id)
    request.app.state.access.forget(key_id)
