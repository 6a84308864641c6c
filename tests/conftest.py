import gc
import os
import secrets
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import fairrmab
from fairrmab.client import Client
from tests.support import postgres
from tests.support.clock import Clock
from tests.support.deployments import CLINIC, open_registry
from tests.support.needs import need
from tests.support.seeds import fix_the_drawn_seed
from tests.support.servers import Server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")
fix_the_drawn_seed()


def pytest_configure():
    """No test needs the public certificates, and each httpx client would read the whole file of them."""
    os.environ.pop("SSL_CERT_FILE", None)
    os.environ["SSL_CERT_DIR"] = str(Path(__file__).parent)


def pytest_collection_modifyitems(items):
    """A file runs on one worker. One with many slow tests would leave the others idle if it came last."""
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: -slow[item.path])


def pytest_collection_finish():
    gc.freeze()  # Or each full collection walks every library that any test imports.


def pytest_terminal_summary(terminalreporter):
    if not postgres.is_running():
        terminalreporter.write_line(f"PostgreSQL was NOT tested. {postgres.NOT_FOUND}", red=True, bold=True)


@pytest.fixture
def postgres_url():
    need(postgres.is_running(), postgres.NOT_FOUND)
    with postgres.scratch_database() as url:
        yield url


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def database_url(request, tmp_path):
    return f"sqlite:///{tmp_path}/test.db" if request.param == "sqlite" else request.getfixturevalue("postgres_url")


@pytest.fixture
def registry(tmp_path):
    with open_registry(f"sqlite:///{tmp_path}/test.db") as opened:
        yield opened


@pytest.fixture(scope="session")
def shared_clock(tmp_path_factory):
    return Clock(tmp_path_factory.mktemp("clock") / "offset")


@pytest.fixture
def clock(shared_clock, monkeypatch):
    """It starts on Monday 4 January 2027, here and in the shared server."""
    monkeypatch.setattr(time, "time", shared_clock.time)
    shared_clock.set("2027-01-04")
    yield shared_clock
    shared_clock.reset()


@pytest.fixture(scope="session")
def server(tmp_path_factory, shared_clock):
    with Server(tmp_path_factory.mktemp("server"), TEST_CLOCK=str(shared_clock.path)) as running:
        yield running


@pytest.fixture
def http(server):
    return server.http


@pytest.fixture
def client(server):
    with Client(server.url) as connected:
        yield connected


@pytest.fixture
def local():
    with fairrmab.local() as opened:
        yield opened


@pytest.fixture
def name():
    """An id that no other test on the shared server uses."""
    return f"test-{secrets.token_hex(6)}"


@pytest.fixture
def clinic(client, name):
    return client.create(**CLINIC | {"id": name})


@pytest.fixture
def rng():
    return np.random.default_rng(0)
