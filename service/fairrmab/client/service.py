"""The service as an object: its deployments, its keys and the planner."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any, Literal, Self, cast

import httpx

from fairrmab.client import values
from fairrmab.client.connection import Connection, path_segment
from fairrmab.client.deployment import Deployment
from fairrmab.contract import answers


class Client:
    """`api_key` defaults to FAIRRMAB_API_KEY. A request without an answer is repeated for `retry_seconds`."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout: float = 300,
        retry_seconds: float = 30,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        key = api_key or os.environ.get("FAIRRMAB_API_KEY")
        self._connection = Connection(url, key, timeout, retry_seconds, transport)

    def create(
        self,
        id: str,
        *,
        budget: int,
        states: int | Sequence[str],
        arms: Iterable[str | Mapping[str, Any]] = (),
        **settings: Any,
    ) -> Deployment:
        """`settings` are the other fields of `POST /deployments`. The same call again resumes the same deployment."""
        body = {
            "id": id,
            "budget": budget,
            "states": values.plain(states),
            "arms": values.arm_specs(arms),
        } | values.plain(settings)
        return Deployment(self._connection, self._connection.call("POST", "/deployments", body))

    def deployment(self, id: str) -> Deployment:
        return Deployment(self._connection, self._connection.call("GET", f"/deployments/{path_segment(id)}", limit=1))

    def deployments(self) -> Iterator[answers.DeploymentBrief]:
        return self._connection.pages("/deployments", "deployments")

    def metrics(self) -> Iterator[answers.ComplianceSummary]:
        """The verdict on each deployment."""
        return self._connection.pages("/metrics", "deployments")

    def plan(self, *, budget: float, arms: Iterable[Mapping[str, Any]]) -> answers.PlanAnswer:
        return cast(
            answers.PlanAnswer,
            self._connection.call("POST", "/plan", {"budget": values.plain(budget), "arms": values.arm_specs(arms)}),
        )

    def create_key(
        self,
        name: str,
        *,
        role: Literal["read", "write", "caller"],
        caller: str | None = None,
        deployments: Sequence[str] | None = None,
        expires: date | str | None = None,
    ) -> answers.NewKey:
        """If an answer is lost, the retry makes a second key, and nobody holds the first."""
        body = {"name": name, "role": role, "caller": caller, "deployments": deployments, "expires": expires}
        return cast(answers.NewKey, self._connection.call("POST", "/keys", body))

    def keys(self) -> list[answers.KeyEntry]:
        return cast(answers.KeyList, self._connection.call("GET", "/keys"))["keys"]

    def revoke_key(self, id: str) -> None:
        if any(key["id"] == id for key in self.keys()):
            self._connection.remove(f"/keys/{path_segment(id)}")
        else:
            self._connection.call("DELETE", f"/keys/{path_segment(id)}")

    def close(self) -> None:
        self._connection.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
