"""One deployment, as an object whose methods are the requests about it."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from datetime import date
from pathlib import Path
from typing import Any, Literal, cast

from fairrmab.client import values
from fairrmab.client.connection import Connection, path_segment
from fairrmab.client.errors import FairrmabError, Refused
from fairrmab.client.request_ids import RequestIds
from fairrmab.contract import answers

_Absent = Literal["keep", "retire"] | None  # for the arms that a roster does not list
_DateOrder = Literal["day-first", "month-first", "year-first"] | None
_End = int | date | str | None  # of a period: a step or a day, included
_File = bytes | str | os.PathLike[str]
_Columns = Mapping[str, str] | Sequence[str] | None  # by field its column's title, or as FIELD=TITLE
# By field what its words mean, or as FIELD:WORD=MEANING.
_Words = Mapping[str, Mapping[str, object]] | Sequence[str] | None
_Titles = str | Sequence[str] | None
_EXPORTS = (
    "compliance.csv",
    "compliance.xlsx",
    "history.csv",
    "history.xlsx",
    "audit.csv",
    "report.xlsx",
    "report.html",
)


def _place_of_arm(name: str) -> tuple[str, dict[str, Any]]:
    """A proxy would rewrite a path with slashes or dots in it."""
    name = str(values.label(name))
    return ("/arm", {"arm": name}) if "/" in name or not name.strip(".") else (f"/arms/{path_segment(name)}", {})


def _content(file: _File) -> bytes:
    return file if isinstance(file, bytes) else Path(file).read_bytes()


def _period(start: _End, end: _End, by: str | Sequence[str] | None = None) -> dict[str, Any]:
    return {"from": values.day(start), "to": values.day(end), "by": by}


def _step_or_date(when: int | date | str) -> dict[str, Any]:
    """Under a calendar, any day of a step stands for it."""
    value = values.day(when)
    return {"date" if isinstance(value, str) else "step": value}


def _as_pairs(option: Any) -> Any:
    """A query has no mappings, so each entry is written NAME=VALUE."""
    return [f"{name}={value}" for name, value in option.items()] if isinstance(option, Mapping) else option


def _with_commas(titles: _Titles) -> str | None:
    return titles if titles is None or isinstance(titles, str) else ",".join(titles)


def _how_to_read(
    encoding: str | None, sheet: str | None, column: _Columns, value: _Words, ignore: _Titles
) -> dict[str, Any]:
    if isinstance(value, Mapping):
        value = [f"{field}:{word}={meaning}" for field, words in value.items() for word, meaning in words.items()]
    return {"encoding": encoding, "sheet": sheet, "column": _as_pairs(column), "value": value, "ignore": ignore}


class Deployment:
    """Comes from `Client.create` or `Client.deployment`. `next_step` is the one after the last that it knows of."""

    def __init__(self, connection: Connection, details: answers.DeploymentDetails) -> None:
        self.id = details["id"]
        self.next_step = details["steps"]
        self._has_a_calendar = details["calendar"] is not None
        self._connection = connection
        self._request_ids = RequestIds()
        self._path = f"/deployments/{path_segment(self.id)}"

    def _call(self, method: str, path: str = "", body: Mapping[str, Any] | bytes | None = None, **query: Any) -> Any:
        return self._connection.call(method, self._path + path, body, **query)

    def decide(
        self,
        states: Mapping[str, str | int | None] | Iterable[Any] = {},
        rewards: Mapping[str, float | None] | Iterable[Any] | None = None,
        *,
        outcomes: Mapping[str, bool | None] | None = None,
        activated: Sequence[str] | None = None,
        unavailable: Sequence[str] | None = None,
        observed: Mapping[str, str | int | None] | None = None,
        measurements: Mapping[str, float | None] | None = None,
        step: int | None = None,
        dry_run: bool = False,
        **options: Any,
    ) -> answers.Decision:
        """`rewards`, `outcomes`, `activated` and `observed` describe the step before.

        `states` and `rewards` are by id, or are sequences or arrays in the order of `arms()`.
        `options` are the other fields of `POST /decide`, such as `budget`, `include`, `date` and `scores`.
        After `Unreachable` the same call is a safe retry. A call that describes the step before is refused if another
        caller has decided one since, and `next_step` is then the service's.
        """
        body = values.step_options(options) | {
            "deployment": self.id,
            "step": step,
            "states": values.states_by_arm(states, "states"),
            "rewards": values.numbers_by_arm(rewards, "rewards"),
            "outcomes": values.outcomes_by_arm(outcomes),
            "activated": values.ids(activated),
            "unavailable": values.ids(unavailable),
            "observed": values.states_by_arm(observed, "observed"),
            "measurements": values.numbers_by_arm(measurements, "measurements"),
            "dry_run": dry_run or None,
        }
        reports = any(body[field] for field in ("rewards", "outcomes", "observed")) or activated is not None
        with self._asking_for_a_step(body, follows_the_last=reports) as keyed:
            decision: answers.Decision = self._connection.call("POST", "/decide", keyed)
        self._decided(decision, dry_run)
        return decision

    @contextmanager
    def _asking_for_a_step(
        self, fields: dict[str, Any], follows_the_last: bool, file: bytes | None = None
    ) -> Iterator[dict[str, Any]]:
        """Yields the fields with a retry key, unless they have one or a calendar picks the step."""
        has_a_key = self._has_a_calendar or fields["step"] is not None or fields.get("request_id") is not None
        stores_nothing = fields["dry_run"]
        try:
            with nullcontext() if stores_nothing else self._request_ids.id_for((fields, file)) as request_id:
                own_keys = {"request_id": request_id, "step": self.next_step if follows_the_last else None}
                yield fields if has_a_key else fields | own_keys
        except Refused as refusal:
            if refusal.expected_step is not None:
                self.next_step = refusal.expected_step
            raise

    def _decided(self, decision: answers.Advice, dry_run: bool) -> None:
        if not dry_run:
            self.next_step = max(self.next_step, decision["step"] + 1)

    def decide_sheet(
        self,
        file: _File,
        *,
        step: int | None = None,
        dry_run: bool = False,
        encoding: str | None = None,
        sheet: str | None = None,
        column: _Columns = None,
        value: _Words = None,
        ignore: _Titles = None,
        **options: Any,
    ) -> answers.SheetReceipt:
        """As `decide`, from a CSV file or a workbook. Further `options` are `unlisted`, `skip_unknown_arms` and `keep`,
        which names columns to copy to the `call_list`.
        """
        query = {name: _as_pairs(option) for name, option in values.step_options(options).items()}
        query |= _how_to_read(encoding, sheet, column, value, ignore)
        query |= {"step": step, "dry_run": dry_run}
        content = _content(file)
        with self._asking_for_a_step(query, follows_the_last=True, file=content) as keyed:
            receipt: answers.SheetReceipt = self._call("POST", "/sheet", content, **keyed)
        self._decided(receipt, dry_run)
        return receipt

    def call_list(self, step: int | None = None, *, caller: str | None = None) -> answers.CallList:
        """Of that step or the latest, with any contact details that are stored."""
        return cast(answers.CallList, self._call("GET", "/list", step=step, caller=caller))

    def take_back(self, step: int) -> None:
        """The latest step. It is then the next one again."""
        self._call("DELETE", f"/steps/{int(step)}")
        self.next_step = int(step)

    def feedback(
        self,
        step: int | date | str,
        rewards: Mapping[str, float | None] | None = None,
        *,
        states: Mapping[str, str | int | None] | None = None,
        measurements: Mapping[str, float | None] | None = None,
        outcomes: Mapping[str, bool | None] | None = None,
        activated: Sequence[str] | None = None,
        correct: bool = False,
    ) -> answers.FeedbackReceipt:
        body = {
            **_step_or_date(step),
            "rewards": values.numbers_by_arm(rewards, "rewards"),
            "states": values.states_by_arm(states, "states"),
            "measurements": values.numbers_by_arm(measurements, "measurements"),
            "outcomes": values.outcomes_by_arm(outcomes),
            "activated": values.ids(activated),
            "correct": correct or None,
        }
        return cast(answers.FeedbackReceipt, self._call("POST", "/feedback", body))

    def feedback_file(
        self,
        step: int | date | str,
        file: _File,
        *,
        correct: bool = False,
        unlisted: Literal["advised", "failed", "not_reached"] | None = None,
        dry_run: bool = False,
        encoding: str | None = None,
        sheet: str | None = None,
        column: _Columns = None,
        value: _Words = None,
        ignore: _Titles = None,
        skip_unknown_arms: bool = False,
    ) -> answers.FeedbackFileReceipt:
        """As `feedback`, from a CSV file or a workbook."""
        options = _how_to_read(encoding, sheet, column, value, ignore) | {
            **_step_or_date(step),
            "correct": correct,
            "skip_unknown_arms": skip_unknown_arms,
            "unlisted": unlisted,
        }
        return cast(
            answers.FeedbackFileReceipt, self._call("POST", "/feedback", _content(file), dry_run=dry_run, **options)
        )

    def metrics(
        self,
        *,
        limit: int | None = None,
        cursor: str | None = None,
        start: _End = None,
        end: _End = None,
        by: str | Sequence[str] | None = None,
    ) -> answers.Compliance:
        """The verdict, and one page of arms, worst first. `start` and `end` are the API's `from` and `to`."""
        query: dict[str, Any] = {"deployment": self.id, "limit": limit, "cursor": cursor} | _period(start, end, by)
        return cast(answers.Compliance, self._connection.call("GET", "/metrics", **query))

    def report(
        self, *, start: _End = None, end: _End = None, by: str | Sequence[str] | None = None
    ) -> answers.AuditReport:
        return cast(answers.AuditReport, self._call("GET", "/report", **_period(start, end, by)))

    def details(self) -> answers.DeploymentDetails:
        return cast(answers.DeploymentDetails, self._call("GET"))

    def arms(self) -> Iterator[answers.RosterEntry]:
        return self._connection.pages(f"{self._path}/arms", "arms", limit=20_000)

    def arm(self, id: str) -> answers.ArmReport:
        path, query = _place_of_arm(id)
        return cast(answers.ArmReport, self._call("GET", path, **query))

    def steps(self, *, start: _End = None, end: _End = None) -> Iterator[answers.StepReport]:
        return self._connection.pages(f"{self._path}/steps", "steps", **_period(start, end))

    def changes(self) -> Iterator[answers.ChangeEntry]:
        return self._connection.pages(f"{self._path}/changes", "changes")

    def imports(self) -> Iterator[answers.ImportEntry]:
        return self._connection.pages(f"{self._path}/history", "imports")

    def impact(self) -> answers.Impact:
        return cast(answers.Impact, self._call("GET", "/impact"))

    def tradeoff(self) -> answers.Tradeoff:
        return cast(answers.Tradeoff, self._call("GET", "/tradeoff"))

    def set_budget(self, budget: int) -> None:
        self._call("PATCH", body={"budget": values.label(budget)})

    def change(self, **settings: Any) -> answers.DeploymentDetails:
        """`settings` are the fields of `PATCH`: `budget`, `grace`, the contact rules and the like."""
        details: answers.DeploymentDetails = self._call("PATCH", body=values.plain(settings))
        self._has_a_calendar = details["calendar"] is not None
        return details

    def add_arms(
        self,
        arms: Iterable[str | Mapping[str, Any]],
        *,
        dry_run: bool = False,
        resume: bool | None = None,
        absent: _Absent = None,
        retire_up_to: int | None = None,
    ) -> answers.RosterReceipt:
        """Adds or updates them, all or none."""
        receipt = self._call(
            "POST",
            "/arms",
            {"arms": values.arm_specs(arms)},
            dry_run=dry_run,
            resume=resume,
            absent=absent,
            retire_up_to=retire_up_to,
        )
        return cast(answers.RosterReceipt, receipt)

    def retire_arm(self, id: str, *, erase: bool = False) -> None:
        """`erase` also removes its id, labels and features, for good."""
        path, query = _place_of_arm(id)
        if erase:
            self.arm(id)  # So that a mistyped id is told from one that a lost try has erased.
            self._connection.remove(self._path + path, **query, erase=True)
        else:
            self._call("DELETE", path, **query)

    def import_roster(
        self,
        file: _File,
        *,
        dry_run: bool = False,
        encoding: str | None = None,
        features: _Titles = None,
        contact: _Titles = None,
        resume: bool | None = None,
        absent: _Absent = None,
        retire_up_to: int | None = None,
        date_order: _DateOrder = None,
        sheet: str | None = None,
        column: _Columns = None,
        value: _Words = None,
        ignore: _Titles = None,
    ) -> answers.RosterReceipt:
        """`file` is the path of a CSV file or a workbook, or its bytes. `features` and `contact` name columns."""
        options = _how_to_read(encoding, sheet, column, value, ignore) | {
            "features": _with_commas(features),
            "contact": _with_commas(contact),
            "resume": resume,
            "absent": absent,
            "retire_up_to": retire_up_to,
            "date_order": date_order,
        }
        return cast(answers.RosterReceipt, self._call("POST", "/arms", _content(file), dry_run=dry_run, **options))

    def import_history(
        self,
        file: _File,
        *,
        dry_run: bool = False,
        encoding: str | None = None,
        date_order: _DateOrder = None,
        step_days: float | None = None,
        series: str | None = None,
        skip_unknown_arms: bool = False,
        layout: Literal["long", "wide"] | None = None,
        default_action: int | None = None,
        roll_up: Literal["sum", "mean", "max", "last"] | None = None,
        start: date | str | None = None,
        sheet: str | None = None,
        column: _Columns = None,
        value: _Words = None,
        ignore: _Titles = None,
    ) -> answers.HistoryReceipt:
        """`file` is the path of a CSV file or a workbook, or its bytes."""
        options = _how_to_read(encoding, sheet, column, value, ignore) | {
            "date_order": date_order,
            "step_days": step_days,
            "series": series,
            "skip_unknown_arms": skip_unknown_arms,
            "layout": layout,
            "default_action": default_action,
            "roll_up": roll_up,
            "start": start,
        }
        return cast(answers.HistoryReceipt, self._call("POST", "/history", _content(file), dry_run=dry_run, **options))

    def withdraw_import(self, number: int) -> None:
        """`number` is the `import` of a history's receipt."""
        self._call("DELETE", f"/history/{int(number)}")

    def export(
        self,
        table: Literal["compliance", "history", "audit", "report"],
        format: Literal["csv", "xlsx", "html"] = "csv",
        *,
        start: _End = None,
        end: _End = None,
        by: str | Sequence[str] | None = None,
    ) -> Iterator[bytes]:
        """The file, a piece at a time. CSV is in UTF-8. The audit comes as csv, and the report as xlsx or html."""
        if f"{table}.{format}" not in _EXPORTS:
            raise FairrmabError(f"There is no {table}.{format}. There are {', '.join(_EXPORTS)}.")
        return self._connection.stream(f"{self._path}/{table}.{format}", **_period(start, end, by))

    def delete(self) -> None:
        self._connection.remove(self._path)
