"""A workbook beside the same CSV, and a history beside one of a tenth of its rows."""

import io

import numpy as np
import xlsxwriter

from benchmarks.driving import Programme, fresh_server, memory_mb

WEEKS = 50


def history_rows(programme, per_week=1):
    rng, days = (
        np.random.default_rng(0),
        np.datetime64("2025-01-06") + 7 * np.arange(WEEKS)[:, None] + np.arange(per_week),
    )
    for day in days.ravel().astype(str).tolist():
        states, luck = rng.choice(programme.labels, len(programme.ids)), rng.random(len(programme.ids)).tolist()
        for arm, state, chance in zip(programme.ids, states, luck, strict=True):
            yield day, arm, state, int(chance < 0.1), round(chance * 5, 4) if chance < 0.1 else ""


def as_csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def as_workbook(rows, percent_column=None):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"in_memory": True}) as book:
        sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0%"})
        for number, row in enumerate(rows):
            for place, value in enumerate(row):
                sheet.write(number, place, value, percent if place == percent_column else None)
    return file.getvalue()


def loading(path, cases, repeats=5):
    """Each programme and body's median time, each time into a new deployment, and the server's peak memory.

    The cases take turns, so that a slow spell of the machine falls on all of them.
    """
    with fresh_server() as (server, wire):
        times = np.empty((repeats, len(cases)))
        for repeat, number in np.ndindex(times.shape):
            programme, body = cases[number]
            programme.name = f"files-{repeat}-{number}"
            wire.send("/deployments", programme.spec())
            own = path or ("arms" if body.startswith(b"id,") else "history")
            times[repeat, number] = wire.send(f"/deployments/{programme.name}/{own}", body, "text/csv")[0]
        return np.median(times, axis=0), memory_mb(server)


def main():
    titles = [("date", "arm", "state", "action", "reward")]
    roster = [
        ("id", "min_share", "class"),
        *((f"new-{n:07}", n % 2 / 100 * (n < 1000), f"class {n % 8}") for n in range(100_000)),
    ]
    history = [*titles, *history_rows(Programme("", 100_000 // WEEKS))]
    for label, path, rows, percent in (
        ("roster", "arms", roster, None),
        ("roster with percents", "arms", roster, 1),
        ("history", "history", history, None),
    ):
        bodies = as_csv(rows), as_workbook(rows, percent)
        (text, book), _ = loading(path, [(Programme("", 2000), body) for body in bodies])
        print(f"A {label} of 100,000 rows: CSV {text:.2f} s, workbook {book:.2f} s ({book / text:.1f}x)", flush=True)
    (of_roster, of_history), _ = loading(None, [(Programme("", 2000), as_csv(rows)) for rows in (roster, history)], 9)
    print(f"In CSV, the roster takes {of_roster / of_history:.1f}x the history")
    for label, options, per_week in (("as it is", "", 1), ("rolled up", "?roll_up=last&step_days=7", 2)):
        programmes = (Programme("", n_rows // WEEKS // per_week) for n_rows in (100_000, 1_000_000))
        cases = [(programme, as_csv([*titles, *history_rows(programme, per_week)])) for programme in programmes]
        (small, large), peak = loading(f"history{options}", cases)
        print(
            f"History {label}: 100,000 rows {small:.2f} s, a million {large:.2f} s ({large / small:.1f}x), peak "
            f"{peak:.0f} MB"
        )
