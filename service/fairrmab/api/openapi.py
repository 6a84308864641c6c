"""Completes the OpenAPI document with what FastAPI cannot see: the bodies, the errors and the key."""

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
)
_PROBLEM = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
_FAILURES = {
    "4XX": {"description": "Refused, and nothing has changed. `detail` names the cause.", "content": _PROBLEM},
    "503": {"description": "The database is unreachable. Repeat the request after `Retry-After`.", "content": _PROBLEM},
}


def completed(document: dict[str, Any]) -> dict[str, Any]:
    components = document["components"]
    _, bodies = models_json_schema(
        [(body, "validation") for body in _BODIES], ref_template="#/components/schemas/{model}"
    )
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
