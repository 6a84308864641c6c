"""The service and one of its deployments, as objects."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self, cast
from urllib.parse import quote

import httpx

from fairrmab.client.connection import Connection
from fairrmab.contract import answers

_File = bytes | str | os.PathLike[str]


def _segment(name: str) -> str:
    return quote(str(name), safe="").replace(".", "%2E")  # A bare `..` would be resolved away.


def _content(file: _File) -> bytes:
    return file if isinstance(file, bytes) else Path(file).read_bytes()


class Deployment:
    """Comes from `Client.create` or `Client.deployment`. `next_step` is the number that `decide` sends next."""

    def __init__(self, connection: Connection, details: answers.DeploymentDetails) -> None:
        self.id, self.next_step = details["id"], details["steps"]
        self._connection, self._path = connection, f"/deployments/{_segment(self.id)}"

    def _call(self, method: str, path: str = "", body: Mapping[str, Any] | bytes | None = None, **query: Any) -> Any:
        return self._connection.call(method, self._path + path, body, **query)

    def decide(
        self,
        states: Mapping[str, str | int | None],
        rewards: Mapping[str, float | None] | None = None,
        *,
        activated: Sequence[str] | None = None,
        unavailable: Sequence[str] | None = None,
        budget: int | None = None,
        step: int | None = None,
        observed: Mapping[str, str | int | None] | None = None,
    ) -> answers.Decision:
        """`rewards`, `activated` and `observed` describe the step before.

        `next_step` moves on only once an answer has come, so after `Unreachable` the same call is a safe retry.
        """
        body = {"deployment": self.id, "step": self.next_step if step is None else step, "states": states}
        extras = {
            "rewards": rewards,
            "activated": activated,
            "unavailable": unavailable,
            "budget": budget,
            "observed": observed,
        }
        decision: answers.Decision = self._connection.call("POST", "/decide", {**body, **extras})
        self.next_step = max(self.next_step, decision["step"] + 1)
        return decision

    def feedback(
        self,
        step: int,
        rewards: Mapping[str, float | None] | None = None,
        *,
        states: Mapping[str, str | int | None] | None = None,
    ) -> answers.FeedbackReceipt:
        body = {"step": step, "rewards": rewards, "states": states}
        return cast(answers.FeedbackReceipt, self._call("POST", "/feedback", body))

    def metrics(self, *, limit: int | None = None, cursor: str | None = None) -> answers.Compliance:
        """The verdict, and one page of arms, worst first."""
        page = self._connection.call("GET", "/metrics", deployment=self.id, limit=limit, cursor=cursor)
        return cast(answers.Compliance, page)

    def details(self) -> answers.DeploymentDetails:
        return cast(answers.DeploymentDetails, self._call("GET"))

    def arms(self) -> Iterator[answers.RosterEntry]:
        return self._connection.pages(f"{self._path}/arms", "arms", limit=20_000)

    def arm(self, id: str) -> answers.ArmReport:
        return cast(answers.ArmReport, self._call("GET", f"/arms/{_segment(id)}"))

    def steps(self) -> Iterator[answers.StepReport]:
        return self._connection.pages(f"{self._path}/steps", "steps")

    def tradeoff(self) -> answers.Tradeoff:
        return cast(answers.Tradeoff, self._call("GET", "/tradeoff"))

    def set_budget(self, budget: int) -> None:
        self._call("PATCH", body={"budget": budget})

    def change(self, **settings: Any) -> answers.DeploymentDetails:
        """`settings` are the fields of `PATCH`: `budget`, `grace`, `half_life` and the contact rules."""
        return cast(answers.DeploymentDetails, self._call("PATCH", body=settings))

    def add_arms(self, arms: Iterable[Mapping[str, Any]], *, dry_run: bool = False) -> answers.RosterReceipt:
        """Adds or updates them, all or none."""
        return cast(answers.RosterReceipt, self._call("POST", "/arms", {"arms": list(arms)}, dry_run=dry_run))

    def retire_arm(self, id: str) -> None:
        self._call("DELETE", f"/arms/{_segment(id)}")

    def import_roster(
        self,
        file: _File,
        *,
        dry_run: bool = False,
        encoding: str | None = None,
        features: str | Sequence[str] | None = None,
    ) -> answers.RosterReceipt:
        """`file` is the path of a CSV file, or its bytes. `features` names the columns that hold them."""
        names = features if features is None or isinstance(features, str) else ",".join(features)
        receipt = self._call("POST", "/arms", _content(file), dry_run=dry_run, encoding=encoding, features=names)
        return cast(answers.RosterReceipt, receipt)

    def import_history(
        self,
        file: _File,
        *,
        dry_run: bool = False,
        encoding: str | None = None,
        date_order: Literal["day-first", "month-first"] | None = None,
        step_days: float | None = None,
        series: str | None = None,
        skip_unknown_arms: bool = False,
    ) -> answers.HistoryReceipt:
        """`file` is the path of a CSV file, or its bytes."""
        reading = {"encoding": encoding, "date_order": date_order, "step_days": step_days, "series": series}
        receipt = self._call(
            "POST", "/history", _content(file), dry_run=dry_run, skip_unknown_arms=skip_unknown_arms, **reading
        )
        return cast(answers.HistoryReceipt, receipt)

    def export(self, table: Literal["compliance", "history"]) -> Iterator[bytes]:
        """A CSV file in UTF-8, a piece at a time."""
        return self._connection.stream(f"{self._path}/{table}.csv")

    def delete(self) -> None:
        self._call("DELETE")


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
        arms: Iterable[Mapping[str, Any]] = (),
        **settings: Any,
    ) -> Deployment:
        """`settings` are the other fields of `POST /deployments`. The same call again resumes the same deployment."""
        body = {"id": id, "budget": budget, "states": states, "arms": list(arms), **settings}
        return Deployment(self._connection, self._connection.call("POST", "/deployments", body))

    def deployment(self, id: str) -> Deployment:
        return Deployment(self._connection, self._connection.call("GET", f"/deployments/{_segment(id)}", limit=1))

    def deployments(self) -> Iterator[answers.DeploymentBrief]:
        return self._connection.pages("/deployments", "deployments")

    def plan(self, *, budget: float, arms: Iterable[Mapping[str, Any]]) -> answers.PlanAnswer:
        return cast(answers.PlanAnswer, self._connection.call("POST", "/plan", {"budget": budget, "arms": list(arms)}))

    def close(self) -> None:
        self._connection.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
