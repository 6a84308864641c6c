"""Runs the benchmarks that are named, or all. Each prints ratios that were measured side by side in this run."""

import importlib
import sys

NAMES = (
    "planner",
    "trial",
    "decide",
    "dispatcher",
    "local",
    "first_start",
    "rules",
    "calendars",
    "callers",
    "trails",
    "neighbours",
    "waits",
    "files",
    "ageing",
    "late",
    "audit",
    "pages",
    "capacity",
)

for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"There is no benchmark {name!r}. Choose from {', '.join(NAMES)}.")
    print(f"\n== {name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()
