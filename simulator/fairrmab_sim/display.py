"""What the terminal shows. Progress and notes go to standard error, so that `--json` can be piped."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

LOGGED_EVERY = 30  # seconds between progress lines where there is no terminal to draw a bar on


def note(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    console = Console(stderr=True)
    started = logged = time.monotonic()
    with Progress(console=console, transient=True, disable=not console.is_terminal, speed_estimate_period=600) as bar:
        task = bar.add_task(label.replace("[", "("), total=total)

        def advance(amount: float) -> None:
            nonlocal logged
            bar.advance(task, amount)
            if not console.is_terminal and (now := time.monotonic()) > logged + LOGGED_EVERY:
                logged, done = now, max(bar.tasks[0].completed / total, 1e-6)
                note(f"{label}: {done:.0%}, about {timedelta(seconds=round((now - started) * (1 / done - 1)))} left")

        yield advance


def closing_table(report: dict[str, Any], url: str | None) -> None:
    print("{scenario}: {arms:,} arms, budget {budget:,}, {steps:,} steps, trials: {trials}".format(**report))
    table = Table("Policy", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in ("Reward", "Regret\nvs LP", "Regret\nvs index", "Lost", "Arms\nshort", "Arms ever\nviolated"):
        table.add_column(title, justify="right", overflow="fold")
    for row in report["results"]:
        lost = f"{row['lost']:.2%}" + (f" ± {100 * row['margins']['lost']:.2f}" if row["margins"] else "")
        totals = (f"{row[name]:,.0f}" for name in ("reward", "regret", "index_regret"))
        table.add_row(row["policy"], *totals, lost, f"{row['short']:.1%}", f"{row['ever_below']:.1%}")
    Console().print(table)
    for name in (name for row in report["results"] for name in row["deployments"]):
        print(f"/metrics agrees with the simulator's count: {str(url).rstrip('/')}/?deployment={name}")
