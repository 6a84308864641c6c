"""The function `backtest`, which the command of that name calls too."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from fairrmab.errors import ServiceError
from fairrmab.files.history import HistoryOptions
from fairrmab.files.upload import Upload
from fairrmab_sim.backtesting.log import LogOptions, read_log
from fairrmab_sim.backtesting.scoring import LOGGED_SCORE, BacktestSettings
from fairrmab_sim.settings import check_settings
from fairrmab_sim.worlds.world import SimulationError


def _content(log: Any) -> bytes:
    if hasattr(log, "to_csv"):
        return str(log.to_csv(index=False)).encode()
    return log if isinstance(log, bytes) else Path(log).read_bytes()


def backtest(
    log: Any,
    policies: Iterable[Any] = ("fair-plus", "random"),
    *,
    budget: int,
    propensity: float | None = None,
    score: str | None = None,
    against: Any = None,
    min_share: float = 0,
    states: Sequence[str] | None = None,
    state_rewards: Sequence[float] | None = None,
    state_cuts: Sequence[float] | None = None,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    column: Mapping[str, str] | Sequence[str] | None = None,
    value: Sequence[str] | None = None,
    ignore: Sequence[str] | None = None,
    **history_options: Any,
) -> dict[str, Any]:
    """Estimate what an activation gains among the arms that each policy would have picked.

    `log` is a file's path, its bytes, or a data frame. `policies` are names and classes. The other arguments are the
    flags of `fairrmab-sim backtest`, and the result is what that prints with `--json`.
    """
    from fairrmab_sim.backtesting.report import judge, write_report  # matplotlib takes long to load

    check_settings(budget=budget, min_share=min_share, seed=seed)
    if unknown := history_options.keys() - set(HistoryOptions._fields):
        raise SimulationError(f"A backtest has no option {min(unknown)!r}.")
    listed = list(policies) if isinstance(policies, Iterable) and not isinstance(policies, str) else [policies]
    columns = (
        [f"{name}={title}" for name, title in column.items()] if isinstance(column, Mapping) else [*(column or ())]
    )
    if score:
        columns.append(f"score={score}")
        listed.append(LOGGED_SCORE)
    if not listed:
        raise SimulationError("Give at least one policy.")
    upload = Upload(_content(log), encoding, sheet, column=columns, value=value or (), ignore=ignore or ())
    labels = None if states is None else [str(label) for label in states]
    reading = LogOptions(states=labels, state_cuts=state_cuts, state_rewards=state_rewards, propensity=propensity)
    try:
        logged = read_log(upload, HistoryOptions(**history_options), reading)
        report = judge(logged, listed, BacktestSettings(int(budget), float(min_share), int(seed)), against)
    except ServiceError as error:
        raise SimulationError(str(error)) from None
    if out:
        write_report(report, Path(log).name if isinstance(log, str | PathLike) else "a log", Path(out))
    return report
