"""Processes that begin as copies of one that has loaded the service, since loading it takes seconds."""

import multiprocessing
import os
import runpy
import sys
import time
from pathlib import Path

from tests.support import clock

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.loaded"])


def _run(line, outputs, environment, folder):
    for stream, path in zip((sys.stdout, sys.stderr), outputs, strict=True):
        if path:
            os.dup2(os.open(path, os.O_WRONLY), stream.fileno())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    if clock.VARIABLE in environment:
        time.time = clock.Clock(Path(environment[clock.VARIABLE])).time
    sys.argv = line
    runpy.run_module(line[0], run_name="__main__")


class Forked:
    """Runs a module and its arguments, with as much of `Popen` as tests use. Variables read on import do not act."""

    def __init__(self, line, *, env, cwd, stderr, stdout=None):
        outputs = (stdout and stdout.name, stderr.name)
        self._process = _FORKS.Process(target=_run, args=(line, outputs, env, cwd), daemon=True)
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)
