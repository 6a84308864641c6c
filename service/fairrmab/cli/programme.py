"""The commands that set a programme up, against a running service."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option, Typer

from fairrmab.cli import file_options as files
from fairrmab.cli import rule_options as rules
from fairrmab.cli.shared import DEFAULT_URL, DryRun, Id, Url, connect, show, show_settings, tell
from fairrmab.files.features import feature_kinds
from fairrmab.files.roster import NO_FLOORS, read_roster
from fairrmab.files.upload import Upload

app = Typer()


@app.command()
def create(
    deployment: Id,
    budget: Annotated[int, Option(help="Arms activated per step.")],
    states: Annotated[str, Option(help="Labels, as in low,high, or their count.")],
    roster: Annotated[Path | None, Option(help="CSV or .xlsx with columns id,min_share,class.")] = None,
    features: files.Features = None,
    state_rewards: Annotated[str | None, Option(help="A known reward per state, as in 0,1.")] = None,
    reward_range: Annotated[str | None, Option(show_default="0,1")] = None,
    passive_rewards: Annotated[bool, Option("--passive-rewards", help="Idle arms earn too.")] = False,
    policy: str = "fair-plus",
    episode_length: Annotated[int, Option(help="Steps between re-solves.")] = 20,
    grace: Annotated[int | None, Option(help="Steps by which an arm may trail.", show_default="one episode")] = None,
    seed: int | None = None,
    min_share: rules.MinShare = None,
    retries: rules.Retries = None,
    min_gap: rules.MinGap = None,
    max_gap: rules.MaxGap = None,
    max_share: rules.MaxShare = None,
    spend: rules.Spend = None,
    groups: rules.Groups = None,
    half_life: rules.HalfLife = None,
    holdout: rules.Holdout = None,
    state_cuts: rules.StateCuts = None,
    encoding: files.Encoding = None,
    sheet: files.Sheet = None,
    column: files.Column = None,
    value: files.Value = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Create a deployment, with its roster if one is given."""
    counted = states.isdecimal() and len(states) < 4
    labels = [str(state) for state in range(int(states))] if counted else [part.strip() for part in states.split(",")]
    known = rules.numbers(state_rewards, "--state-rewards", len(labels))
    contact = rules.given(
        groups,
        min_share=min_share,
        retries=retries,
        min_gap=min_gap,
        max_gap=max_gap,
        max_share=max_share,
        spend=spend,
        half_life=half_life,
        holdout=holdout,
        state_cuts=rules.numbers(state_cuts, "--state-cuts"),
    )
    arms: Iterable[Mapping[str, Any]] = []
    if roster:
        upload = Upload(roster.read_bytes(), encoding, sheet, column or (), value or ())
        group_ids = [group["id"] for group in contact.get("groups", [])]
        arms, table = read_roster(upload, {}, {"group": group_ids}, feature_kinds(features, {}))
        tell([note for note in table.notes if note != NO_FLOORS or not min_share], table.ignored)
    with connect(url) as client:
        created = client.create(
            deployment,
            budget=budget,
            states=labels,
            arms=arms,
            state_rewards=known,
            reward_range=rules.numbers(reward_range, "--reward-range", 2),
            passive_rewards=passive_rewards,
            policy=policy,
            episode_length=episode_length,
            grace=grace,
            seed=seed,
            **contact,
        )
        if roster and (column or value) and not created.details()["file_options"]:  # So that it remembers them.
            created.import_roster(
                roster, features=features, encoding=encoding, sheet=sheet, column=column, value=value, resume=False
            )
        show_settings(created.details())


@app.command()
def change(
    deployment: Id,
    budget: Annotated[int | None, Option(help="Arms activated per step.")] = None,
    grace: Annotated[int | None, Option(help="Steps by which an arm may trail.")] = None,
    min_share: rules.MinShare = None,
    retries: rules.Retries = None,
    min_gap: rules.MinGap = None,
    max_gap: rules.MaxGap = None,
    max_share: rules.MaxShare = None,
    spend: rules.Spend = None,
    groups: rules.Groups = None,
    half_life: rules.HalfLife = None,
    holdout: rules.Holdout = None,
    state_cuts: rules.StateCuts = None,
    remove: Annotated[
        Literal["max-gap", "groups", "half-life", "state-cuts"] | None, Option(help="A rule to take back.")
    ] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Change the budget, the grace or the rules. The groups that are given replace all others."""
    asked = rules.given(
        groups,
        min_share=min_share,
        retries=retries,
        min_gap=min_gap,
        max_gap=max_gap,
        max_share=max_share,
        spend=spend,
        half_life=half_life,
        holdout=holdout,
        state_cuts=rules.numbers(state_cuts, "--state-cuts"),
    )
    asked |= rules.given(None, budget=budget, grace=grace) | ({remove.replace("-", "_"): None} if remove else {})
    with connect(url) as client:
        show_settings(client.deployment(deployment).change(**asked))


@app.command()
def roster(
    deployment: Id,
    file: Path,
    dry_run: DryRun = False,
    resume: Annotated[bool, Option(help="Whether retired arms that are listed come back.")] = True,
    features: files.Features = None,
    encoding: files.Encoding = None,
    sheet: files.Sheet = None,
    column: files.Column = None,
    value: files.Value = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Add or update arms from a file with columns id,min_share,class."""
    with connect(url) as client:
        show(
            client.deployment(deployment).import_roster(
                file,
                dry_run=dry_run,
                resume=resume,
                features=features,
                encoding=encoding,
                sheet=sheet,
                column=column,
                value=value,
            )
        )


@app.command()
def retire(
    deployment: Id,
    arm: str,
    erase: Annotated[bool, Option("--erase", help="Also remove its id, labels and features, for good.")] = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Retire an arm. Its counts stay."""
    with connect(url) as client:
        client.deployment(deployment).retire_arm(arm, erase=erase)


@app.command()
def history(
    deployment: Id,
    file: Path,
    dry_run: DryRun = False,
    series: Annotated[str | None, Option(help="Sets apart a file that reuses step numbers.")] = None,
    skip_unknown_arms: Annotated[bool, Option("--skip-unknown-arms", help="Pass over arms not on the roster.")] = False,
    encoding: files.Encoding = None,
    sheet: files.Sheet = None,
    column: files.Column = None,
    value: files.Value = None,
    date_order: files.DateOrder = None,
    step_days: files.StepDays = None,
    layout: files.Layout = "long",
    default_action: files.DefaultAction = None,
    roll_up: files.RollUp = None,
    start: files.Start = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Learn from a file with columns step,arm,state,action,reward."""
    with connect(url) as client:
        receipt = client.deployment(deployment).import_history(
            file,
            dry_run=dry_run,
            series=series,
            skip_unknown_arms=skip_unknown_arms,
            encoding=encoding,
            sheet=sheet,
            column=column,
            value=value,
            date_order=date_order,
            step_days=step_days,
            layout=layout,
            default_action=default_action,
            roll_up=roll_up,
            start=start.date() if start else None,
        )
    show(receipt)
