"""Limits refuse a request before it takes the memory, so they hold in a server that has little to spare."""

import resource
import socket

import psutil
import pytest

from fairrmab.limits import MAX_ARMS, MAX_BODY_BYTES, MAX_WORKBOOK_BYTES
from tests.support.deployments import CLINIC, CSV, refusal
from tests.support.desk import Desk
from tests.support.needs import need
from tests.support.servers import Server
from tests.support.workbooks import with_part, workbook

pytestmark = pytest.mark.slow

JSON = {"content-type": "application/json"}
SPARE_BYTES = 700 * 2**20


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    need(hasattr(resource, "prlimit"), "Memory can only be capped on Linux.")
    with Server(tmp_path_factory.mktemp("capped")) as server:
        server.http.post("/deployments", json=CLINIC).raise_for_status()
        cap = psutil.Process(server.process.pid).memory_info().data + SPARE_BYTES
        resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (cap, cap))
        yield server
        assert server.http.post("/decide", json={"deployment": "clinic"}).json()["step"] == 0


def test_a_declared_length_over_the_limit_is_refused_before_the_body_is_sent(capped):
    head = (
        f"POST /decide HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: {2**40}\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", capped.port), timeout=30) as connection:
        connection.sendall(head.encode())
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_chunked_body_is_refused_at_the_limit(capped):
    gibibyte = (b" " * 2**20 for _ in range(1024))
    assert "128 MiB" in refusal(capped.http.post("/deployments/clinic/history", content=gibibyte, headers=CSV), 413)


@pytest.mark.parametrize(
    ("path", "body", "limit"),
    [
        ("/decide", lambda: b"[" * MAX_BODY_BYTES, "16 levels"),
        ("/plan", lambda: b'{"arms":[' + b"{}," * (MAX_BODY_BYTES // 3 - 9) + b"{}]}", "1,000,000"),
        ("/plan", lambda: b'{"arms":[' + (b"[" + b"0," * 999 + b"0],") * 60_000 + b"0]}", "12,000,000"),
        ("/deployments", lambda: b'{"arms":[' + b'{"id":1},' * MAX_ARMS + b'{"id":1}]}', "1,000,000"),
        ("/deployments", lambda: b'{"arms":[' + b"0," * 11_000_000 + b"0]}", "1,000,000"),
        ("/deployments", lambda: b'{"id":"x","budget":1,"states":1000000000}', "64"),
    ],
    ids=["depth", "length", "values", "arms", "one long list", "states"],
)
def test_a_body_that_would_swell_is_refused_by_its_shape(capped, path, body, limit):
    assert limit in refusal(capped.http.post(path, content=body(), headers=JSON), 422)


def test_commas_and_brackets_in_ids_do_not_count_as_values(capped):
    """The body has more of them than the limit on values. It is parsed, and then found to be for nobody."""
    states = {f"{n}{',:[{' * 45}": "low" for n in range(100_000)}
    answer = capped.http.post("/decide", json={"deployment": "nowhere", "states": states})
    assert "no deployment" in refusal(answer, 404)


def features(count, value=1):
    return {f"f{n}": value for n in range(count)}


@pytest.mark.parametrize(
    ("fields", "limit"),
    [
        (lambda: {"arms": ["x" * 100_000_000]}, "200 characters"),
        (lambda: {"groups": [{"id": n} for n in range(MAX_ARMS)]}, "at most 1000"),
        (lambda: {"arms": [{"id": "a", "features": features(MAX_ARMS)}]}, "at most 200"),
        (lambda: {"arms": [{"id": n, "features": {f"f{n}": 1}} for n in range(50_000)]}, "200"),
        (lambda: {"arms": [{"id": n, "features": {"town": f"t{n}"}} for n in range(50_000)]}, "2,000"),
        (lambda: {"arms": [{"id": "a", "features": features(200)}, *range(200_000)]}, "25,000,000"),
        (lambda: {"state_rewards": [0, 2e12]}, "1000000000000"),
    ],
    ids=["name", "groups", "features of one arm", "features of all", "feature values", "feature cells", "reward"],
)
def test_a_deployment_over_a_limit_is_refused(capped, fields, limit):
    body = {"id": "over", "budget": 1, "states": 2} | fields()
    assert limit in refusal(capped.http.post("/deployments", json=body), 422)


def test_a_model_too_large_is_refused_before_it_is_made(capped):
    body = {"id": "wide", "budget": 1, "states": 64, "arms": [{"id": n} for n in range(100_000)]}
    assert "50,000,000" in refusal(capped.http.post("/deployments", json=body), 422)


def test_a_roster_of_too_many_rows_is_refused_before_they_are_all_read(capped):
    rows = ("id\n" + "\n".join(map(str, range(5 * MAX_ARMS)))).encode()
    assert "1,000,000" in refusal(capped.http.post("/deployments/clinic/arms", content=rows, headers=CSV), 422)


def test_a_file_of_too_many_cells_is_refused(capped):
    titles = ",".join(features(200))
    rows = "".join(f"a{n}{',1' * 200}\n" for n in range(250_000))
    answer = capped.http.post(
        "/deployments/clinic/arms", params={"features": titles}, content=f"id,{titles}\n{rows}", headers=CSV
    )
    assert "25,000,000" in refusal(answer, 422)


def test_too_many_mapped_words_are_refused(capped):
    words = {"value": [f"retired:w{n}=no" for n in range(1001)]}
    answer = capped.http.post("/deployments/clinic/arms", params=words, content=b"id\np1\n", headers=CSV)
    assert "1,000 words" in refusal(answer, 422)


def test_a_workbook_that_would_unpack_to_too_much_is_refused(capped):
    padded = with_part(
        workbook([["id"], ["p1"]]), "xl/worksheets/sheet1.xml", lambda xml: xml + b" " * MAX_WORKBOOK_BYTES
    )
    assert "256 MiB" in refusal(capped.http.post("/deployments/clinic/arms", content=padded, headers=CSV), 422)


def test_a_file_too_large_for_the_browser_is_refused(capped):
    page = Desk(capped).open("new").press("Continue", file="id\n" + "a" * 48 * 2**20)
    assert "48 MB" in page.problem
