"""Behind Debian's nginx, under a prefix."""

import httpx
import pytest
from playwright.sync_api import expect

from fairrmab.client import Client, Refused, Unreachable
from tests.support.deployments import CLINIC, STATES, refusal
from tests.support.nginx import nginx
from tests.support.servers import Server

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def prefixed(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("prefixed"), None, "--root-path", "/fair/", FAIRRMAB_API_KEY="k") as server:
        yield server


@pytest.fixture
def proxy(prefixed, tmp_path):
    with nginx(tmp_path, prefixed) as url:
        yield url


def test_pages_forms_and_the_reference_work_with_no_internet(page, proxy):
    with Client(f"{proxy}/fair", api_key="k") as client:
        client.create(**CLINIC).decide(STATES)
        page.goto(f"{proxy}/fair")
        page.get_by_label("The key").fill("k")
        for role, name in (
            ("button", "Sign in"),
            ("link", "clinic"),
            ("link", "Take this list back"),
            ("button", "Take it back"),
        ):
            page.get_by_role(role, name=name).click()
        expect(page.locator("main")).to_contain_text("No list yet")
        assert {cookie["path"] for cookie in page.context.cookies()} == {"/fair"}
    for name in ("Technical details", "API reference"):
        page.get_by_role("link", name=name).click()
    page.locator("#operations-Health-liveness_healthz_get button").first.click()
    for name in ("Try it out", "Execute"):
        page.get_by_role("button", name=name).click()
    expect(page.locator(".request-url pre")).to_have_text(f"{proxy}/fair/healthz")


def test_an_id_that_the_proxy_would_rewrite_retires_itself_and_no_other(proxy, name):
    ids = ["a/b", "a//b", "..", "x/../../..", "a%2Fb", "q?x=1#"]
    key = {"authorization": "Bearer k"}
    body = {"id": name, "budget": 1, "states": 2, "arms": [{"id": arm} for arm in ids]}
    location = httpx.post(f"{proxy}/fair/deployments", json=body, headers=key).headers["location"]
    assert httpx.get(proxy + location, headers=key).json()["id"] == name
    assert "'a//b'" in refusal(httpx.delete(f"{proxy}{location}/arms/a%2F%2Fb", headers=key), 409)
    with Client(f"{proxy}/fair", api_key="k") as client:
        deployment = client.deployment(name)
        for count, arm in enumerate(reversed(ids), 1):
            deployment.retire_arm(arm)
            assert deployment.arm(arm)["id"] == arm
            assert [entry["id"] for entry in deployment.arms() if entry["retired"]] == ids[-count:]


def test_the_client_says_what_a_proxy_did(proxy, name):
    with Client(f"{proxy}/old") as client, pytest.raises(Refused, match=r"308, a redirect to http.*/fair/"):
        client.deployment(name)
    with Client(f"{proxy}/fair", api_key="k") as client, pytest.raises(Refused, match=r"proxy.*too large"):
        client.create(name, budget=1, states=2, arms=[{"id": n} for n in range(100_000)])


def test_a_certificate_that_is_refused_is_not_tried_again(prefixed, tmp_path):
    tries = []

    class Counted(httpx.HTTPTransport):
        def handle_request(self, request):
            tries.append(request)
            return super().handle_request(request)

    with nginx(tmp_path, prefixed, tls=True) as url, Client(url, transport=Counted()) as client:
        with pytest.raises(Unreachable, match="certificate"):
            client.deployment("any")
        assert len(tries) == 1


def test_a_certificate_on_this_machine_is_trusted_only_once_it_is_named(prefixed, tmp_path, monkeypatch, name):
    with nginx(tmp_path, prefixed, tls=True) as url:
        with Client(f"{url}/fair", api_key="k") as client, pytest.raises(Unreachable, match="SSL_CERT_FILE"):
            client.deployment(name)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert.pem"))
        with Client(f"{url}/fair", api_key="k") as client:
            assert client.create(name, budget=1, states=2, arms=["a"]).id == name


@pytest.mark.parametrize("shipped", [False, True], ids=["as it comes", "as shipped"])
def test_behind_tls_the_cookies_are_secure_and_a_link_from_elsewhere_finds_one_signed_in(
    browser, prefixed, tmp_path, shipped
):
    with (
        nginx(tmp_path, prefixed, tls=True, shipped=shipped) as url,
        browser.new_context(ignore_https_errors=True) as own,
    ):
        page = own.new_page()
        page.goto(f"{url}/fair/")
        page.get_by_label("The key").fill("k")
        page.get_by_role("button", name="Sign in").click()
        expect(page.get_by_role("button", name="Sign out")).to_be_visible()
        assert [cookie["secure"] for cookie in own.cookies()] == [True, True]
        page.goto(f"data:text/html,<a href='{url}/fair/'>From an email</a>")
        page.get_by_role("link").click()
        page.get_by_role("button", name="Sign out").click(timeout=10_000)
        expect(page.get_by_label("The key")).to_be_visible()
        assert "Secure" in httpx.post(f"{url}/fair/sign-in", data={"key": "k"}, verify=False).headers["set-cookie"]


def test_behind_a_plain_proxy_a_browser_gets_a_cookie_that_it_can_keep(proxy):
    answer = httpx.post(f"{proxy}/fair/sign-in", data={"key": "k"}, headers={"origin": proxy})
    assert answer.status_code == 303
    assert "Secure" not in answer.headers["set-cookie"]


def test_the_shipped_configuration_takes_a_large_body_and_logs_no_arm(prefixed, tmp_path, name):
    with (
        nginx(tmp_path, prefixed, tls=True, shipped=True) as url,
        Client(f"{url}/fair", api_key="k", transport=httpx.HTTPTransport(verify=False)) as client,
    ):
        deployment = client.create(name, budget=1, states=2, arms=["Wilhelmina", *(f"{n:0100}" for n in range(11_000))])
        assert deployment.arm("Wilhelmina")["id"] == "Wilhelmina"
    assert not [log for log in tmp_path.glob("*.log") if "Wilhelmina" in log.read_text()]
