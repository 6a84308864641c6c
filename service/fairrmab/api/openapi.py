"""Completes the OpenAPI document with what FastAPI cannot see: the bodies, the errors and the key."""

import json
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import models_json_schema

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


def _without_defaults(schema: dict[str, Any], say_them: bool) -> None:
    """A generated client takes a field with a default as required, or sends that default and so undoes a setting."""
    for field in schema.get("properties", {}).values():
        if (default := field.pop("default", None)) not in (None, [], {}) and say_them:
            field["description"] = f"{field.get('description', '')} Default: {json.dumps(default)}.".strip()


def completed(document: dict[str, Any], root_path: str) -> dict[str, Any]:
    document["servers"] = [{"url": root_path or "/"}]
    components = document["components"]
    _, bodies = models_json_schema(
        [(body, "validation") for body in _BODIES], ref_template="#/components/schemas/{model}"
    )
    for name, schema in bodies["$defs"].items():
        _without_defaults(schema, say_them=name != requests.DeploymentChange.__name__)
    components["schemas"] |= bodies["$defs"] | {"Problem": TypeAdapter(Problem).json_schema()}
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"key": []}, {}]
    for operations in document["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= _FAILURES
    return document
