"""Real server processes on loopback. Each is stopped by its own process id."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from tempfile import NamedTemporaryFile

import httpx

from tests.support.forking import Forked

START_SECONDS = 240  # The first start compiles.
FROM_SCRATCH = (sys.executable, "-m", "fairrmab")


def clean_environment(**variables):
    return {name: value for name, value in os.environ.items() if not name.startswith("FAIRRMAB_")} | variables


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


@contextmanager
def running(line, port, **options):
    with subprocess.Popen(line, **options) as process:
        try:
            wait_until(lambda: is_listening(port), line[0])
            yield process
        finally:
            process.kill()


def command(*line, env=None, cwd=None):
    """A module and its arguments, run to the end in a fork."""
    line = list(map(str, line))
    with NamedTemporaryFile("r") as out, NamedTemporaryFile("r") as errors:
        process = Forked(line, env=env or clean_environment(), cwd=cwd or os.getcwd(), stdout=out, stderr=errors)
        status = process.wait(400)
        process.kill()
        assert status is not None, f"gave up waiting for {line}"
        return subprocess.CompletedProcess(line, status, out.read(), errors.read())


class Server:
    """It keeps its port when it is started again.

    Without a `program` it is forked. Give `FROM_SCRATCH` where its start, its memory or its own hash seed matters.
    """

    def __init__(self, folder, database_url=None, *flags, program=(), **variables):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.log_path, self.port = folder, folder / "server.log", 0
        self.database_url = database_url or f"sqlite:///{folder}/fairrmab.db"
        self.arguments = [*(program or ["fairrmab"]), "serve", "--database-url", self.database_url, *flags]
        self._begin = subprocess.Popen if program else Forked
        self.environment, self.process, self.http = clean_environment(**variables), None, None

    def launch(self):
        with self.log_path.open("w") as log:
            arguments = [*self.arguments, "--port", str(self.port)]
            self.process = self._begin(arguments, stderr=log, env=self.environment, cwd=self.folder)
        return self

    def wait(self):
        def address():
            assert self.process.poll() is None, self.log_path.read_text()
            return next((line["url"] for line in self.log() if "url" in line), None)

        self.url = wait_until(address, "the server", START_SECONDS)
        self.port = httpx.URL(self.url).port
        self.http = self.http or httpx.Client(base_url=self.url, timeout=200)
        return self

    def start(self):
        return self.launch().wait()

    def log(self):
        lines = self.log_path.read_text().splitlines(keepends=True)
        return [json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n")]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        try:
            return self.start() if self.process is None else self.wait()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *exception):
        if self.http:
            self.http.close()
        self.kill()
