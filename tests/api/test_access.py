import time

import httpx
import pytest

from fairrmab.api.access import COOKIE, SESSION_SECONDS
from fairrmab.errors import Invalid
from fairrmab.settings import ServerSettings, load_settings
from fairrmab.store import sign_ins
from tests.support.deployments import CLINIC, refusal
from tests.support.desk import Desk
from tests.support.servers import Server, clean_environment, command

pytestmark = pytest.mark.slow

WRITE, READ = "write-4f1d9c", "read-77ab20"


def bearer(key):
    return {"authorization": f"Bearer {key}"}


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    keys = {"FAIRRMAB_API_KEY": WRITE, "FAIRRMAB_READ_KEY": READ, "FAIRRMAB_LOG_LEVEL": "debug"}
    with Server(tmp_path_factory.mktemp("locked"), **keys) as server:
        server.http.post("/deployments", json=CLINIC, headers=bearer(WRITE)).raise_for_status()
        yield server


def test_every_route_with_data_needs_a_key_and_the_read_key_only_reads(locked):
    paths = locked.http.get("/openapi.json").json()["paths"]
    for probe in ("/healthz", "/readyz"):
        assert paths.pop(probe)
        assert locked.http.get(probe).status_code == 200
    for path, methods in paths.items():
        url = path.format(id="clinic", arm="p1", step=0, key_id="0", **{"import": 2})
        if path.endswith("/arm"):
            url += "?arm=p1"
        without_the_key = [{}, {"authorization": f"Basic {WRITE}"}]
        if path == "/decide":  # Only here, since each wrong key slows the next.
            without_the_key.append(bearer(WRITE[:-1]))
        for method in methods:
            for headers in without_the_key:
                assert "Bearer" in refusal(locked.http.request(method, url, headers=headers), 401)
            status = locked.http.request(method, url, headers=bearer(READ)).status_code
            if method == "get" and path != "/keys":
                assert status in (200, 404, 409)
            else:
                assert status == 403


def test_a_dashboard_session_cannot_write_through_the_api_and_cannot_be_forged(locked):
    with httpx.Client(base_url=locked.url) as browser:
        assert browser.post("/sign-in", data={"key": "wrong"}).status_code == 401
        signed_in = browser.post("/sign-in", data={"key": WRITE, "next": "//elsewhere.invalid"})
        assert signed_in.headers["location"].startswith("./?")
        assert "HttpOnly" in signed_in.headers["set-cookie"]
        assert "SameSite=lax" in signed_in.headers["set-cookie"]
        assert WRITE not in signed_in.headers["set-cookie"]
        assert browser.get("/deployments/clinic/compliance.csv").status_code == 200
        assert browser.delete("/deployments/clinic").status_code == 401
        extended = {"cookie": f"{COOKIE}={browser.cookies[COOKIE]}9"}
    assert locked.http.get("/metrics", headers=extended).status_code == 401


def test_a_sign_in_expires_and_is_then_cleared_away(registry, monkeypatch):
    later = time.time() + SESSION_SECONDS + 1
    with registry.database.session() as session:
        sign_ins.add(session, "early", SESSION_SECONDS)
        assert sign_ins.is_open(session, "early")
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: later)
            assert not sign_ins.is_open(session, "early")
            sign_ins.add(session, "late", SESSION_SECONDS)
        assert not sign_ins.is_open(session, "early")


def test_signing_out_or_in_again_ends_every_copy_of_the_cookie_on_every_replica(database_url, tmp_path):
    first, second = (Server(tmp_path / name, database_url, FAIRRMAB_API_KEY=WRITE).launch() for name in "ab")
    with first, second:
        desk = Desk(first, key=WRITE)
        colleague = Desk(first, key=WRITE)

        def statuses(cookie):
            return {one.http.get("/", headers={"cookie": f"{COOKIE}={cookie}"}).status_code for one in (first, second)}

        for path in ("/sign-in", "/sign-out"):
            copy = desk.http.cookies[COOKIE]
            assert statuses(copy) == {200}
            desk.http.post(path, data={"key": WRITE})
            assert statuses(copy) == {401}
        copy = colleague.http.cookies[COOKIE]
        assert statuses(copy) == {200}
        second.kill()
        second.environment["FAIRRMAB_API_KEY"] = "changed"
        second.start()
        assert statuses(copy) == {200, 401}


def test_a_form_that_is_open_outlasts_signing_in_again(locked):
    desk = Desk(locked, key=WRITE)
    form = desk.open("new")
    desk.http.post("/sign-in", data={"key": WRITE})
    assert form.press("Continue", file="id\na\nb\n").status == 200


def test_no_key_and_no_arm_reaches_the_log(locked):
    locked.http.get(f"/metrics?key={WRITE}", headers=bearer(READ))
    locked.http.get("/deployments/clinic/arms/p2", headers=bearer(WRITE))
    locked.http.post("/sign-in", data={"key": READ}, headers=bearer(WRITE + "x"))
    locked.http.cookies.clear()
    locked.http.get("/healthz")
    log = locked.log_path.read_text()
    assert "/arms/{arm}" in log
    assert not [secret for secret in (WRITE, READ, "p2") if secret in log]


def test_without_a_key_a_web_page_cannot_drive_the_service(http, clinic):
    body = f'{{"deployment": "{clinic.id}"}}'
    for kind in ("text/plain", "application/x-www-form-urlencoded", "multipart/form-data", ""):
        for path in ("/decide", f"/deployments/{clinic.id}/arms", f"/deployments/{clinic.id}/history"):
            assert "Content-Type" in refusal(http.post(path, content=body, headers={"content-type": kind}), 415)
    for host in ("rebound.invalid", "127.0.0.1.rebound.invalid:8000", "localhost.invalid"):
        assert "--allowed-hosts" in refusal(http.get("/metrics", headers={"host": host}), 403)
    foreign = {"content-type": "application/json", "origin": "https://page.invalid"}
    assert "Origin" in refusal(http.post("/decide", content=body, headers=foreign), 403)
    assert "access-control-allow-origin" not in http.options("/decide", headers=foreign).headers
    for host in ("localhost:1", "[::1]:1"):
        assert http.get("/metrics", headers={"host": host}).status_code == 200
    assert clinic.metrics()["steps"] == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"host": "0.0.0.0"}, "--allow-no-key"),
        ({"read_key": READ}, "protects nothing"),
        ({"api_key": READ, "read_key": READ}, "protects nothing"),
        ({"api_key": "two words"}, "without spaces"),
    ],
)
def test_unsafe_settings_are_refused(settings, message):
    with pytest.raises(Invalid, match=message):
        ServerSettings(**settings).check_access()


@pytest.mark.slow
def test_a_start_that_cannot_work_says_why_and_hides_the_password(server, tmp_path):
    missing = f"sqlite:///{tmp_path}/no/such/folder.db"
    for arguments, variables, message in (
        (["serve", "--port", server.port], {}, "Cannot listen"),
        (["serve"], {"FAIRRMAB_PORT": "http"}, "FAIRRMAB_PORT"),
        (["migrate"], {"FAIRRMAB_DATABASE_URL": missing}, "unable to open"),
        (["migrate", "--database-url", f"postgres://me:hunter2@/db?host={tmp_path}"], {}, "cannot be opened"),
    ):
        run = command("fairrmab", *arguments, env=clean_environment(**variables), cwd=tmp_path)
        assert run.returncode == 1
        assert len(run.stderr.splitlines()) == 1
        assert "hunter2" not in run.stderr
        assert message in run.stderr


def test_a_port_that_kubernetes_set_for_a_service_of_our_name_is_passed_over(monkeypatch):
    monkeypatch.setenv("FAIRRMAB_PORT", "tcp://10.0.0.7:80")
    assert load_settings().port == 8000
    assert load_settings(port=1).port == 1


def test_head_allow_and_a_chain_of_proxies(locked):
    for path in ("/healthz", "/deployments/clinic", "/deployments/clinic/history.csv", "/"):
        head = locked.http.head(path, headers=bearer(READ))
        get = locked.http.get(path, headers=bearer(READ))
        assert head.status_code == 200
        assert head.content == b""
        assert head.headers["content-type"] == get.headers["content-type"]
    assert locked.http.put("/deployments/clinic", headers=bearer(WRITE)).headers["allow"] == "DELETE, GET, HEAD, PATCH"
    for chain, secure in (("https, http", True), ("HTTPS", True), ("http, https", False)):
        answer = httpx.post(f"{locked.url}/sign-in", data={"key": READ}, headers={"x-forwarded-proto": chain})
        assert ("Secure" in answer.headers["set-cookie"]) == secure
