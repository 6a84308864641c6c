"""Serves from a throw-away database, fills it from two scenarios, and prints the dashboard's address."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

RUNS = (["cohort"], ["cpap", "--policy", "fair-ucrl", "--policy", "fair-plus", "--episodes", "10"])


def address_of(server: subprocess.Popen[bytes], log: Path) -> str:
    while server.poll() is None:
        for line in log.read_text().splitlines(keepends=True):
            if '"url"' in line and line.endswith("\n"):
                return str(json.loads(line)["url"])
        time.sleep(0.1)
    sys.exit(log.read_text())


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    plain = {name: value for name, value in os.environ.items() if not name.startswith("FAIRRMAB_")}
    print("Starting. The first run compiles the simulator and the planner, which takes a minute or two.", flush=True)
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder, "log")).open("w") as stderr:
        serve = [sys.executable, "-m", "fairrmab", "serve", "--port", os.environ.get("FAIRRMAB_PORT", "0")]
        with subprocess.Popen(serve, cwd=folder, env=plain, stderr=stderr) as server, suppress(KeyboardInterrupt):
            try:
                url = address_of(server, log)
                for run in RUNS:
                    subprocess.run(
                        [sys.executable, "-m", "fairrmab_sim", "run", *run, "--url", url], env=plain, check=True
                    )
                print(f"\nThe dashboard is at {url}/ until you press Ctrl-C.", flush=True)
                server.wait()
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
