"""Serves from a throw-away database, fills it from two scenarios, and prints the dashboard's address."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RUNS = (["cohort"], ["cpap", "--policy", "fair-ucrl", "--policy", "fair-plus", "--episodes", "10"])


def address_of(server: subprocess.Popen[bytes], log: Path) -> str:
    """Wait until the server logs its address. If it stops first, exit with its log."""
    while server.poll() is None:
        for line in log.read_text().splitlines(keepends=True):
            if '"url"' in line and line.endswith("\n"):
                return str(json.loads(line)["url"])
        time.sleep(0.1)
    sys.exit(log.read_text())


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up as after Ctrl-C
    # The user's own settings could point the server at a real database.
    env = {name: value for name, value in os.environ.items() if not name.startswith("FAIRRMAB_")}
    print("Starting. The first run compiles the simulator and the planner, which takes a minute or two.", flush=True)
    serve = [sys.executable, "-m", "fairrmab", "serve", "--port", os.environ.get("FAIRRMAB_PORT", "0")]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        with log.open("w") as stderr, subprocess.Popen(serve, cwd=folder, env=env, stderr=stderr) as server:
            try:
                url = address_of(server, log)
                for run in RUNS:
                    simulate = [sys.executable, "-m", "fairrmab_sim", "run", *run, "--url", url]
                    subprocess.run(simulate, env=env, check=True)
                print(f"\nThe dashboard is at {url}/ until you press Ctrl-C.", flush=True)
                server.wait()
            except KeyboardInterrupt:
                pass
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
