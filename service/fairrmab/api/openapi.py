"""Completes the OpenAPI document with what FastAPI cannot see: the bodies, the errors and the key."""

import json
from typing import Any

from pydantic import BaseModel, TypeAdapter
from pydantic.json_schema import JsonSchemaMode, models_json_schema

from fairrmab.api.problems import MEDIA_TYPE
from fairrmab.contract import requests
from fairrmab.contract.answers import Problem

_BODIES = (
    requests.DeploymentSpec,
    requests.DeploymentChange,
    requests.RosterChange,
    requests.DecideRequest,
    requests.Feedback,
    requests.PlanRequest,
    requests.KeySpec,
)
_PROBLEM = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
_FAILURES = {
    "4XX": {"description": "Refused, and nothing has changed. `detail` names the cause.", "content": _PROBLEM},
    "503": {"description": "The database is unreachable. Repeat the request after `Retry-After`.", "content": _PROBLEM},
}


def _remove_defaults(schema: dict[str, Any], describe_them: bool) -> None:
    """A generated client takes a field with a default as required, or sends that default and so undoes a setting."""
    for field in schema.get("properties", {}).values():
        default = field.pop("default", None)
        if describe_them and default not in (None, [], {}):
            field["description"] = f"{field.get('description', '')} Default: {json.dumps(default)}.".strip()


def _body_schemas() -> dict[str, Any]:
    models: list[tuple[type[BaseModel], JsonSchemaMode]] = [(body, "validation") for body in _BODIES]
    _, definitions = models_json_schema(models, ref_template="#/components/schemas/{model}")
    schemas: dict[str, Any] = definitions["$defs"]
    for name, schema in schemas.items():
        # In a change, a field that is left out keeps its value and does not take the default.
        _remove_defaults(schema, describe_them=name != requests.DeploymentChange.__name__)
    return schemas


def _use_problem_documents(document: dict[str, Any]) -> None:
    """In place of FastAPI's own form of a 422, which the service never sends."""
    schemas = document["components"]["schemas"]
    schemas["Problem"] = TypeAdapter(Problem).json_schema()
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    for operations in document["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= _FAILURES


def completed(document: dict[str, Any], root_path: str) -> dict[str, Any]:
    document["servers"] = [{"url": root_path or "/"}]
    document["components"]["schemas"] |= _body_schemas()
    _use_problem_documents(document)
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"key": []}, {}]  # The empty one is for a service without a key.
    return document
