"""What the terminal shows: tables of results, progress and notes.

Progress and notes go to standard error, so that the output of `--json` can be piped.
"""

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
    """Yields a function to call with each amount of work done."""
    console = Console(stderr=True)
    started = logged = time.monotonic()
    bar = Progress(console=console, transient=True, speed_estimate_period=600)
    with bar if console.is_terminal else nullcontext():  # In older rich, even a disabled bar leaves a blank line.
        task = bar.add_task(label.replace("[", "("), total=total)  # To rich, [ begins markup.

        def advance(amount: float) -> None:
            nonlocal logged
            bar.advance(task, amount)
            now = time.monotonic()
            if not console.is_terminal and now > logged + LOGGED_EVERY:
                logged = now
                done = max(bar.tasks[0].completed / total, 1e-6)
                left = timedelta(seconds=round((now - started) * (1 / done - 1)))
                note(f"{label}: {done:.0%}, about {left} left")

        yield advance


def _number(value: float | None, spec: str) -> str:
    return "–" if value is None else format(value, spec)


def _percent(result: dict[str, Any], name: str, places: int) -> str:
    text = _number(result[name], f".{places}%")
    if result[name] is not None and result["margins"]:
        text += f" ± {100 * result['margins'][name]:.{places}f}"
    return text


def closing_table(report: dict[str, Any], url: str | None) -> None:
    print("{scenario}: {arms:,} arms, budget {budget:,}, {steps:,} steps, trials: {trials}".format(**report))
    table = Table(Column("Policy", overflow="fold"), box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in ("Reward", "Regret\nvs LP", "Regret\nvs index", "Lost", "Gain", "Arms\nshort", "Late"):
        table.add_column(title, justify="right", overflow="fold")
    for result in report["results"]:
        table.add_row(
            escape(result["policy"]),
            _number(result["reward"], ",.0f"),
            _number(result["regret"], ",.0f"),
            _number(result["index_regret"], ",.0f"),
            _percent(result, "lost", places=2),
            _percent(result, "gain", places=0),
            _number(result["short"], ".1%"),
            _number(result["late"], ".1f"),
        )
    Console().print(table)
    for result in report["results"]:
        for name in result["deployments"]:
            print(f"/metrics agrees with the simulator's count: {str(url).rstrip('/')}/?deployment={name}")


def backtest_table(report: dict[str, Any]) -> None:
    print("{arms:,} arms, {steps:,} steps, budget {budget:,}".format(**report))
    best = report["best_simple_rule"]
    has_floors = report["min_share"] > 0
    titles = ["Policy", "Gained per activation", "95% interval", "Picks", f"Less {escape(report['against'])}"]
    if has_floors:
        titles.append("Arms short")
    table = Table(*(Column(title, overflow="fold") for title in titles), box=box.SIMPLE_HEAD, pad_edge=False)
    for result in report["results"]:
        cells = [
            escape(result["policy"]),
            f"{result['effect']:.3g}",
            f"{result['low']:.3g} to {result['high']:.3g}",
            f"{result['picks']:,}",
            f"{result['difference']:+.3g} ± {result['difference_high'] - result['difference']:.2g}",
        ]
        if has_floors:
            cells.append(f"{result['short']:.1%}")
        table.add_row(*cells)
    Console().print(table)
    print("The best simple rule on this log is {policy}, which gains {effect:.3g}.".format(**best))
    print(report["estimates"], report["does_not_estimate"], *report["notes"], sep="\n")
