"""Reads a step's request from a query string, by the model that also declares it for a JSON body."""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from fastapi import Request
from pydantic import ValidationError
from pydantic_core import from_json

from fairrmab.contract.faults import describe_faults
from fairrmab.contract.requests import StepRequest
from fairrmab.deployments.checks import check_distinct
from fairrmab.errors import Invalid
from fairrmab.limits import MAX_ARMS
from fairrmab.wording.message import Message

_Model = TypeVar("_Model", bound=StepRequest)
_TEXTS = {"type": "array", "items": {"type": "string"}}


def _is_repeatable(schema: dict[str, Any]) -> bool:
    return any(choice.get("type") in ("array", "object") for choice in schema.get("anyOf", [schema]))


@cache
def parameters_of(model: type[StepRequest]) -> list[dict[str, Any]]:
    """Its fields, as the OpenAPI document lists them. A list or a mapping is a parameter that may be repeated."""
    return [
        {
            "name": name,
            "in": "query",
            "required": False,
            "description": schema["description"],
            "schema": _TEXTS if _is_repeatable(schema) else schema,
        }
        for name, schema in model.model_json_schema()["properties"].items()
    ]


def _pairs_in(text: str) -> list[tuple[str, str]]:
    with suppress(ValueError):
        given = from_json(text)
        if isinstance(given, dict):
            return [(name, str(most)) for name, most in given.items()]
    name, _, most = text.rpartition("=")
    return [(name, most)]


def _places_in(texts: Iterable[str], field: str) -> dict[str, int]:
    """Each is NAME=NUMBER or, as in `/decide`, a JSON object."""
    pairs = [pair for text in texts for pair in _pairs_in(text)]
    for name, most in pairs:
        if not (name and re.fullmatch("[0-9]{1,9}", most) and int(most) <= MAX_ARMS):
            raise Invalid(Message("places_unreadable", field=field, text=f"{name}={most}" if name else most))
    check_distinct([name for name, _ in pairs], field)
    return {name: int(most) for name, most in pairs}


def read_query(request: Request, model: type[_Model]) -> _Model:
    query = request.query_params
    values: dict[str, Any] = {}
    for parameter in parameters_of(model):
        name = parameter["name"]
        if name in query:
            values[name] = query.getlist(name) if parameter["schema"] is _TEXTS else query[name]
    for field in ("group_budgets", "capacities"):
        values[field] = _places_in(query.getlist(field), field)
    try:
        return model.model_validate(values, strict=False)  # A query has only text.
    except ValidationError as error:
        raise Invalid(describe_faults(error.errors())) from None
