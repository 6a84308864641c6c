"""The reading behind the documented memory figures."""

import subprocess
from types import SimpleNamespace

import psutil
import pytest

from benchmarks.driving import memory_mb


def test_a_mb_is_a_million_bytes():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(b"\n")
        process.stdout.readline()  # Once it has echoed, it has loaded, and its size stands still.
        size = psutil.Process(process.pid).memory_info().rss
        assert memory_mb(SimpleNamespace(process=process), "VmRSS") == pytest.approx(size / 1e6)
