"""What each page costs at 100,000 people, beside a plain step of the same deployment."""

import numpy as np

from benchmarks.audit import started
from benchmarks.driving import fresh_server

PAGES = (
    *("", "week=20", "callers=20", "page=next", "page=undo", "page=people", "page=people&search=99"),
    *("page=people&show=overdue", "arm=arm-0000007", "page=add", "page=groups", "page=rules", "page=promises"),
    *("page=impact", "page=changes", "page=technical", "page=technical&arm=arm-0000007", "page=tradeoffs"),
    # The page opens on the last 13 weeks by their dates, and here all steps have one date.
    *("page=report&from={quarter}", "page=report&from={year}"),
)
ROUNDS = 5


def main():
    with fresh_server() as (_, wire):
        programme, _ = started(wire, "large", 100_000, 53)
        steps, seconds = [], {page: [] for page in PAGES}
        for _ in range(ROUNDS):  # Each look follows a new step, so that no page is helped by the look before.
            timed = [programme.decide(wire) for _ in range(3)]
            steps += [took for took, answer in timed if not answer["replanned"]]
            for page in PAGES:
                asked = page.format(quarter=programme.step - 13, year=programme.step - 52)
                seconds[page].append(wire.send(f"/?deployment=large&{asked}")[0])
        print(
            f"a plain step takes {1000 * np.median(steps):.0f} ms; pages in plain steps, median and worst of {ROUNDS}"
        )
        for page in sorted(PAGES, key=lambda page: -np.median(seconds[page])):
            ratios = np.array(seconds[page]) / np.median(steps)
            print(f"  {np.median(ratios):4.1f} {ratios.max():4.1f}  {page or 'this week'}")
