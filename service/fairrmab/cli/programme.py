"""The commands that run a programme from CSV files, against a running service."""

import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option, Typer

from fairrmab.cli import rule_options as rules
from fairrmab.client import Client
from fairrmab.errors import Invalid
from fairrmab.files.features import feature_kinds
from fairrmab.files.observations import read_sheet
from fairrmab.files.roster import read_roster
from fairrmab.files.writing import text_cell

app = Typer()
DEFAULT_URL = "http://127.0.0.1:8000"
Id = Annotated[str, Argument(metavar="DEPLOYMENT")]
Url = Annotated[str, Option(envvar="FAIRRMAB_URL", help="The service. Its key is read from FAIRRMAB_API_KEY.")]
DryRun = Annotated[bool, Option("--dry-run", help="Check and report, but change nothing.")]
Encoding = Annotated[str | None, Option(help="Such as cp1251.", show_default="detected")]
HalfLife = Annotated[float | None, Option(help="An observation so many steps old counts half.")]
Features = Annotated[str | None, Option(help="The roster's columns that hold features, as in age,language.")]
Out = Annotated[Path | None, Option(help="The file to write.", show_default="standard output")]


def _connect(url: str) -> Client:
    return Client(url, retry_seconds=3)


def _show(answer: Mapping[str, Any]) -> None:
    print(json.dumps(answer, indent=2))


def _show_settings(details: Mapping[str, Any]) -> None:
    _show({name: value for name, value in details.items() if name not in ("arms", "next_cursor")})


def _write(pieces: Iterable[bytes], out: Path | None) -> None:
    """A file appears whole or not at all."""
    if out is None or (out.exists() and not out.is_file()):
        with open(out or sys.stdout.fileno(), "wb", closefd=out is not None) as stream:
            stream.writelines(pieces)
        return
    partial = out.with_name(f"{out.name}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)


def _note_ignored(columns: list[str]) -> None:
    if columns:
        print(f"Columns not read: {', '.join(map(repr, columns))}.", file=sys.stderr)


def _numbers(text: str | None, flag: str, count: int) -> list[float] | None:
    try:
        numbers = None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if numbers is not None and len(numbers) != count:
        raise Invalid(f"{flag}: give {count} numbers with commas between them.")
    return numbers


@app.command()
def create(
    deployment: Id,
    budget: Annotated[int, Option(help="Arms activated per step.")],
    states: Annotated[str, Option(help="Labels, as in low,high, or their count.")],
    roster: Annotated[Path | None, Option(help="CSV with columns id,min_share,class.")] = None,
    features: Features = None,
    state_rewards: Annotated[str | None, Option(help="A known reward per state, as in 0,1.")] = None,
    reward_range: Annotated[str | None, Option(show_default="0,1")] = None,
    passive_rewards: Annotated[bool, Option("--passive-rewards", help="Idle arms earn too.")] = False,
    policy: str = "fair-plus",
    episode_length: Annotated[int, Option(help="Steps between re-solves.")] = 20,
    grace: Annotated[int | None, Option(help="Steps by which an arm may trail.", show_default="one episode")] = None,
    seed: int | None = None,
    retries: rules.Retries = None,
    min_gap: rules.MinGap = None,
    max_gap: rules.MaxGap = None,
    max_share: rules.MaxShare = None,
    spend: rules.Spend = None,
    groups: rules.Groups = None,
    half_life: HalfLife = None,
    encoding: Encoding = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Create a deployment, with its roster if one is given."""
    counted = states.isdecimal() and len(states) < 4
    labels = [str(state) for state in range(int(states))] if counted else [part.strip() for part in states.split(",")]
    known = _numbers(state_rewards, "--state-rewards", len(labels))
    contact = rules.given(
        groups, retries=retries, min_gap=min_gap, max_gap=max_gap, max_share=max_share, spend=spend, half_life=half_life
    )
    arms: Iterable[Mapping[str, Any]] = []
    if roster:
        arms, table = read_roster(
            roster.read_bytes(),
            encoding,
            {},
            {"group": [g["id"] for g in contact.get("groups", [])]},
            feature_kinds(features, {}),
        )
        _note_ignored(table.ignored)
        sys.stderr.writelines(f"{note}\n" for note in table.notes)
    with _connect(url) as client:
        created = client.create(
            deployment,
            budget=budget,
            states=labels,
            arms=arms,
            state_rewards=known and dict(zip(labels, known, strict=True)),
            reward_range=_numbers(reward_range, "--reward-range", 2),
            passive_rewards=passive_rewards,
            policy=policy,
            episode_length=episode_length,
            grace=grace,
            seed=seed,
            **contact,
        )
        _show_settings(created.details())


@app.command()
def change(
    deployment: Id,
    budget: Annotated[int | None, Option(help="Arms activated per step.")] = None,
    grace: Annotated[int | None, Option(help="Steps by which an arm may trail.")] = None,
    retries: rules.Retries = None,
    min_gap: rules.MinGap = None,
    max_gap: rules.MaxGap = None,
    max_share: rules.MaxShare = None,
    spend: rules.Spend = None,
    groups: rules.Groups = None,
    half_life: HalfLife = None,
    remove: Annotated[Literal["max-gap", "groups", "half-life"] | None, Option(help="A rule to take back.")] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Change the budget, the grace or the rules. The groups that are given replace all others."""
    asked = rules.given(
        groups, retries=retries, min_gap=min_gap, max_gap=max_gap, max_share=max_share, spend=spend, half_life=half_life
    )
    asked |= rules.given(None, budget=budget, grace=grace) | ({remove.replace("-", "_"): None} if remove else {})
    with _connect(url) as client:
        _show_settings(client.deployment(deployment).change(**asked))


@app.command()
def roster(
    deployment: Id,
    file: Path,
    dry_run: DryRun = False,
    encoding: Encoding = None,
    features: Features = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Add or update arms from a CSV file with columns id,min_share,class."""
    with _connect(url) as client:
        _show(client.deployment(deployment).import_roster(file, dry_run=dry_run, encoding=encoding, features=features))


@app.command()
def retire(deployment: Id, arm: str, url: Url = DEFAULT_URL) -> None:
    """Retire an arm. Its record stays."""
    with _connect(url) as client:
        client.deployment(deployment).retire_arm(arm)


@app.command()
def history(
    deployment: Id,
    file: Path,
    dry_run: DryRun = False,
    encoding: Encoding = None,
    date_order: Literal["day-first", "month-first"] | None = None,
    step_days: Annotated[float | None, Option(help="Days per step.", show_default="the usual gap")] = None,
    series: Annotated[str | None, Option(help="Sets apart a file that reuses step numbers.")] = None,
    skip_unknown_arms: Annotated[bool, Option("--skip-unknown-arms", help="Pass over arms not on the roster.")] = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Learn from a CSV file with columns step,arm,state,action,reward."""
    with _connect(url) as client:
        receipt = client.deployment(deployment).import_history(
            file,
            dry_run=dry_run,
            encoding=encoding,
            date_order=date_order,
            step_days=step_days,
            series=series,
            skip_unknown_arms=skip_unknown_arms,
        )
    _show(receipt)


@app.command()
def decide(
    deployment: Id,
    file: Annotated[
        Path, Argument(help="CSV with columns id,state, and optionally observed,reward,activated,available.")
    ],
    step: Annotated[int, Option(help="Counted from 0. Running a step again prints the same list.")],
    budget: Annotated[int | None, Option(help="For this step only.")] = None,
    out: Out = None,
    encoding: Encoding = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Print the arms to act on, as CSV. `observed`, `reward` and `activated` describe the step before."""
    data = file.read_bytes()
    with _connect(url) as client:
        handle = client.deployment(deployment)
        details, arms = handle.details(), {arm["id"]: position for position, arm in enumerate(handle.arms())}
        low, high = details["reward_range"]
        sheet = read_sheet(data, encoding, arms, details["states"], (low, high))
        _note_ignored(sheet.ignored)
        decision = handle.decide(
            sheet.states,
            sheet.rewards,
            activated=sheet.activated,
            unavailable=sheet.unavailable,
            budget=budget,
            step=step,
            observed=sheet.observed or None,
        )
    forced = set(decision["forced"])
    rows = [f"{text_cell(arm)},{'yes' if arm in forced else 'no'}\r\n" for arm in decision["activate"]]
    _write((row.encode() for row in ["id,forced\r\n", *rows]), out)


@app.command()
def export(deployment: Id, table: Literal["compliance", "history"], out: Out = None, url: Url = DEFAULT_URL) -> None:
    """Write the compliance report or the history as CSV."""
    with _connect(url) as client:
        _write(client.deployment(deployment).export(table), out)
