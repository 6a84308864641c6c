"""The bounds on bodies in flight: the memory of all, and the time of each."""

import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest

from benchmarks.driving import memory_mb
from fairrmab.api import bodies, body_room
from fairrmab.errors import Busy, TooSlow
from tests.support.deployments import CLINIC, CSV, refusal
from tests.support.servers import FROM_SCRATCH, Server

MIB = 2**20


def test_a_large_body_waits_for_room_and_is_then_refused_and_a_small_one_is_not(monkeypatch):
    monkeypatch.setattr(body_room, "WAIT_SECONDS", 0.2)

    async def scene():
        room = body_room.BodyRoom(32 * MIB)
        first = await room.claim(30 * MIB)
        with pytest.raises(Busy):
            await room.claim(2 * MIB)
        room.take(first, 30 * MIB)
        room.take(await room.claim(MIB), MIB)
        asyncio.get_running_loop().call_later(0.05, room.release, first)
        return await room.claim(20 * MIB)

    assert asyncio.run(scene()).announced == 20 * MIB


def test_a_body_may_take_long_at_a_steady_pace_but_may_not_trickle(monkeypatch):
    monkeypatch.setattr(bodies, "STALL_SECONDS", 0.5)

    async def receive_in_chunks_of(size):
        events = [{"type": "http.request", "body": b"x" * size, "more_body": n < 19} for n in range(20)]

        async def receive():
            await asyncio.sleep(0.05)
            return events.pop(0)

        room = body_room.BodyRoom(MIB)
        return await bodies._receive(SimpleNamespace(receive=receive), room, await room.claim(0), MIB)

    assert len(asyncio.run(receive_in_chunks_of(2000))) == 40_000
    with pytest.raises(TooSlow):
        asyncio.run(receive_in_chunks_of(1))


@pytest.mark.slow
def test_stalled_uploads_starve_nobody_and_what_does_not_fit_is_told_to_come_back(tmp_path):
    with Server(tmp_path, None, "--bodies-mb", "16") as server, ExitStack() as stalled:
        server.http.post("/deployments", json=CLINIC)

        def stall(announced, sent):
            connection = stalled.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            head = "POST /deployments/clinic/arms HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/csv\r\n"
            connection.sendall(f"{head}Content-Length: {announced}\r\n\r\n".encode() + b" " * sent)

        def upload(size):
            return server.http.post(
                "/deployments/clinic/arms", content=b"id\np1\n" + (b" " * 1023 + b"\n") * (size // 1024), headers=CSV
            )

        for _ in range(30):
            stall(MIB, 10)
        stall(14 * MIB, 10)
        assert upload(10 * MIB).is_success, "a reservation that is not used lapses"
        stall(14 * MIB, 13 * MIB)
        assert server.http.post("/decide", json={"deployment": "clinic"}).is_success
        busy = upload(10 * MIB)
        assert "room" in refusal(busy, 503)
        assert busy.headers["retry-after"] == "1"
        assert "--bodies-mb" in refusal(upload(17 * MIB), 413)
        stalled.close()
        assert upload(14 * MIB).is_success


@pytest.mark.slow
@pytest.mark.long
def test_sixteen_large_uploads_at_once_stay_within_the_bound(tmp_path):
    rows = (b"p1," + b"x" * 2**16 + b"\n") * 15

    def upload(_):
        length = {"content-length": str(8 + 128 * len(rows))}
        pieces = iter([b"id,note\n", *[rows] * 128])
        return httpx.post(
            f"{server.url}/deployments/clinic/arms", content=pieces, headers=CSV | length, timeout=200
        ).status_code

    with Server(tmp_path, program=FROM_SCRATCH) as server, ThreadPoolExecutor(16) as pool:
        server.http.post("/deployments", json=CLINIC)
        statuses = set(pool.map(upload, range(16)))
        assert 422 in statuses
        assert statuses <= {422, 503}
        assert memory_mb(server) < 1300
