"""Routes that make, list and revoke named keys."""

import re
import time
from datetime import UTC, datetime
from typing import Annotated

from fastapi import Path, Request, Response

from fairrmab.api.access import KEY_ID
from fairrmab.api.bodies import read_json
from fairrmab.api.routing import new_router, takes
from fairrmab.api.workers import json_answer, workers_of
from fairrmab.contract import answers
from fairrmab.contract.requests import KeySpec
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.commands.keys import make_key
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.state.settings import timestamp
from fairrmab.errors import Forbidden, Invalid, NotFound
from fairrmab.store import keys
from fairrmab.wording.message import Message

router = new_router("Keys")

_LAST_YEAR = 9000
_LONGEST_ID_SHOWN = 16  # Someone may send a whole key in place of its id.


def _check_main_key() -> None:
    if not KEY_IN_USE.get().manages_keys:
        raise Forbidden(Message("main_key_needed"))


def _entry(key: keys.StoredKey) -> answers.KeyEntry:
    return {
        "id": key.id,
        "name": key.name,
        "role": key.role,
        "caller": key.caller,
        "deployments": key.deployments,
        "created_at": timestamp(key.created_at),
        "expires": None if key.expires_at is None else timestamp(key.expires_at),
    }


def _expiry(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise Invalid(Message("key_expiry_unreadable")) from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    if moment.year > _LAST_YEAR or moment.timestamp() <= time.time():
        raise Invalid(Message("key_expiry_out_of_range", last_year=_LAST_YEAR))
    return moment.timestamp()


def _create(registry: Registry, spec: KeySpec) -> answers.NewKey:
    expires_at = None if spec.expires is None else _expiry(spec.expires)
    stored, key = make_key(registry, spec.name, spec.role, spec.deployments, spec.caller, expires_at)
    return answers.NewKey(**_entry(stored), key=key)


def _list(registry: Registry) -> answers.KeyList:
    with registry.database.session() as session:
        return {"keys": [_entry(key) for key in keys.all_keys(session)]}


def _revoke(registry: Registry, key_id: str) -> None:
    with registry.database.session() as session:
        removed = re.fullmatch(KEY_ID, key_id) and keys.remove_key(session, key_id)
    if not removed:
        raise NotFound(Message("no_such_key", key_id=key_id[:_LONGEST_ID_SHOWN]))


@router.post("/keys", status_code=201, response_model=answers.NewKey, openapi_extra=takes(KeySpec))
async def create_key(request: Request) -> Response:
    """The answer holds the key, this once. Only its hash is stored."""
    _check_main_key()
    spec = await read_json(request, KeySpec)
    workers = workers_of(request)
    new_key = await workers.run(lambda: _create(workers.registry, spec))
    return json_answer(new_key, 201)


@router.get("/keys", response_model=answers.KeyList)
async def list_keys(request: Request) -> Response:
    _check_main_key()
    return await workers_of(request).answer(_list)


@router.delete("/keys/{key_id}", status_code=204)
async def revoke_key(request: Request, key_id: Annotated[str, Path(examples=["0123456789ab"])]) -> None:
    """It stops working on every replica, and in browsers, within two seconds."""
    _check_main_key()
    await workers_of(request).answer(_revoke, key_id)
    request.app.state.access.forget(key_id)
