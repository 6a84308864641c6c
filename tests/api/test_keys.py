import asyncio
import json
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from fairrmab.api import guesses
from fairrmab.client import Client, Refused
from fairrmab.errors import TooMany
from tests.support.deployments import CLINIC, CSV, STATES, refusal
from tests.support.servers import Server, clean_environment, command, wait_until

pytestmark = pytest.mark.slow

MAIN = "main-5c1e"


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with (
        Server(tmp_path_factory.mktemp("keys"), FAIRRMAB_API_KEY=MAIN) as server,
        Client(server.url, api_key=MAIN) as main,
    ):
        for name in ("north", "south"):
            main.create(**CLINIC | {"id": name}).decide(STATES)
        yield server, main


def bearer(key):
    return {"authorization": f"Bearer {key['key']}"}


def example_url(path, deployment):
    url = path.format(id=deployment, arm="p1", step=0, **{"import": 1})
    return f"{url}?arm=p1" if path.endswith("/arm") else url


def test_to_a_limited_key_other_deployments_do_not_exist(locked):
    server, main = locked
    http = server.http
    key = main.create_key("team north", role="write", deployments=["north", "new"])
    bodies = {"feedback": {"step": 0, "states": {}}, "arms": {"arms": []}, "{id}": {"budget": 2}}
    for path, methods in http.get("/openapi.json").json()["paths"].items():
        if not path.startswith("/deployments/"):
            continue
        if body := bodies.get(path.rpartition("/")[2]):
            sent = {"json": body, "headers": bearer(key)}
        else:
            sent = {"content": b"id\na\n", "headers": CSV | bearer(key)}
        for method in methods:
            hidden = refusal(http.request(method, example_url(path, "south"), **sent), 404)
            missing = refusal(http.request(method, example_url(path, "nowhere"), **sent), 404)
            assert hidden == missing.replace("nowhere", "south")
    assert http.post("/decide", json={"deployment": "south", "step": 1}, headers=bearer(key)).status_code == 404
    for path, accept in (("/deployments", "*/*"), ("/metrics", "*/*"), ("/metrics", "text/plain"), ("/", "*/*")):
        text = http.get(path, headers=bearer(key) | {"accept": accept}).text
        assert "north" in text
        assert "south" not in text
    assert http.get("/?deployment=south", headers=bearer(key)).status_code == 404
    with Client(server.url, api_key=key["key"]) as team:
        for action in (
            lambda: team.create(**CLINIC | {"id": "south"}),
            team.keys,
            lambda: team.create_key("more", role="read"),
        ):
            with pytest.raises(Refused) as refused:
                action()
            assert refused.value.status == 403
        assert [change["key"] for change in team.create(**CLINIC | {"id": "new"}).changes()] == ["team north"]
    assert not [file for file in server.folder.iterdir() if key["key"][-20:].encode() in file.read_bytes()]


def test_a_read_key_reads_and_a_key_expires(locked):
    server, main = locked
    key = main.create_key("audit", role="read", expires=datetime.now(UTC) + timedelta(seconds=2))
    assert server.http.get("/deployments/south", headers=bearer(key)).is_success
    assert server.http.delete("/deployments/south", headers=bearer(key)).status_code == 403
    assert server.http.get("/metrics", headers=bearer({"key": key["key"][:-1]})).status_code == 401
    wait_until(lambda: server.http.get("/metrics", headers=bearer(key)).status_code == 401, "the expiry")
    for expires in ("2001-01-01", "soon"):
        with pytest.raises(Refused, match="expires"):
            main.create_key("late", role="read", expires=expires)


@pytest.mark.slow
def test_a_key_works_on_every_replica_and_in_browsers_until_it_is_revoked(postgres_url, tmp_path):
    first, second = (Server(tmp_path / name, postgres_url, FAIRRMAB_API_KEY=MAIN).launch() for name in "ab")
    with first, second, httpx.Client(base_url=second.url) as browser:

        def keys(*arguments):
            return command(
                "fairrmab", "keys", *arguments, "--url", first.url, env=clean_environment(FAIRRMAB_API_KEY=MAIN)
            )

        key = json.loads(keys("create", "north", "--role", "write", "--deployment", "north").stdout)
        browser.post("/sign-in", data={"key": key["key"]})

        def statuses():
            return {second.http.get("/metrics", headers=bearer(key)).status_code, browser.get("/").status_code}

        assert statuses() == {200}
        assert json.loads(keys("list").stdout)["keys"] == [{name: key[name] for name in key if name != "key"}]
        assert keys("revoke", key["id"]).returncode == 0
        wait_until(lambda: statuses() == {401}, "the revocation", seconds=10)


def test_without_a_main_key_there_are_no_named_ones(client):
    with pytest.raises(Refused, match="FAIRRMAB_API_KEY"):
        client.create_key("any", role="read")


def test_wrong_guesses_wait_in_one_line_for_each_address(monkeypatch):
    pauses = []
    slowed = guesses.Guesses()

    async def note(seconds):
        pauses.append(seconds)

    async def guess(count, address="a"):
        for _ in range(count):
            await slowed.slow_down(address)

    monkeypatch.setattr(asyncio, "sleep", note)
    monkeypatch.setattr(guesses.time, "monotonic", lambda: 1000.0)
    asyncio.run(guess(13))
    assert pauses == pytest.approx([0] * 10 + [0.02, 0.06, 0.12])
    with pytest.raises(TooMany):
        asyncio.run(guess(30))
    asyncio.run(guess(1, "b"))
    assert pauses[-1] == 0


def test_a_right_key_is_taken_from_an_address_that_has_guessed(locked):
    server, main = locked
    assert {server.http.get("/metrics", headers=bearer({"key": n})).status_code for n in range(15)} == {401}
    assert main.deployment("north").id == "north"
