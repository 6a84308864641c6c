"""What the terminal shows. Progress and notes go to standard error, so that `--json` can be piped."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from typing import Any

from rich import box
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress
from rich.table import Column, Table

LOGGED_EVERY = 30  # seconds between progress lines where there is no terminal to draw a bar on


def note(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    console = Console(stderr=True)
    started = logged = time.monotonic()
    bar = Progress(console=console, transient=True, speed_estimate_period=600)
    with bar if console.is_terminal else nullcontext():  # In older rich, even a disabled bar leaves a blank line.
        task = bar.add_task(label.replace("[", "("), total=total)

        def advance(amount: float) -> None:
            nonlocal logged
            bar.advance(task, amount)
            if not console.is_terminal and (now := time.monotonic()) > logged + LOGGED_EVERY:
                logged, done = now, max(bar.tasks[0].completed / total, 1e-6)
                note(f"{label}: {done:.0%}, about {timedelta(seconds=round((now - started) * (1 / done - 1)))} left")

        yield advance


def _percent(row: dict[str, Any], name: str, places: int) -> str:
    if row[name] is None:
        return "–"
    return f"{row[name]:.{places}%}" + (f" ± {100 * row['margins'][name]:.{places}f}" if row["margins"] else "")


def closing_table(report: dict[str, Any], url: str | None) -> None:
    print("{scenario}: {arms:,} arms, budget {budget:,}, {steps:,} steps, trials: {trials}".format(**report))
    table = Table(Column("Policy", overflow="fold"), box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in (
        "Reward",
        "Regret\nvs LP",
        "Regret\nvs index",
        "Lost",
        "Gain",
        "Arms\nshort",
        "Late",
    ):
        table.add_column(title, justify="right", overflow="fold")
    for row in report["results"]:
        totals = ("–" if row[name] is None else f"{row[name]:,.0f}" for name in ("reward", "regret", "index_regret"))
        shares = (_percent(row, "lost", 2), _percent(row, "gain", 0), f"{row['short']:.1%}")
        table.add_row(escape(row["policy"]), *totals, *shares, "–" if row["late"] is None else f"{row['late']:.1f}")
    Console().print(table)
    for name in (name for row in report["results"] for name in row["deployments"]):
        print(f"/metrics agrees with the simulator's count: {str(url).rstrip('/')}/?deployment={name}")


def backtest_table(report: dict[str, Any]) -> None:
    print("{arms:,} arms, {steps:,} steps, budget {budget:,}".format(**report))
    best = report["best_simple_rule"]
    titles: tuple[str, ...] = ("Policy", "Gained per activation", "95% interval", "Picks", f"Less {best['policy']}")
    titles += ("Arms short",) * (report["min_share"] > 0)
    table = Table(*(Column(title, overflow="fold") for title in titles), box=box.SIMPLE_HEAD, pad_edge=False)
    for row in report["results"]:
        paired = f"{row['difference']:+.3g} ± {row['difference_high'] - row['difference']:.2g}"
        interval = f"{row['low']:.3g} to {row['high']:.3g}"
        cells = (f"{row['effect']:.3g}", interval, f"{row['picks']:,}", paired, f"{row['short']:.1%}")
        table.add_row(escape(row["policy"]), *cells[: len(titles) - 1])
    Console().print(table)
    print("The best simple rule on this log is {policy}, which gains {effect:.3g}.".format(**best))
    print(report["estimates"], report["does_not_estimate"], *report["notes"], sep="\n")
