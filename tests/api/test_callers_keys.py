"""Who may see and do what: every route and page, with a caller's key beside the others."""

import pytest

from fairrmab.client import Client, Refused
from fairrmab.dashboard.pages import PAGES_OF_A_DEPLOYMENT
from tests.support.deployments import CSV
from tests.support.servers import Server, wait_until

pytestmark = pytest.mark.slow

MAIN, READ = "main-77aa", "read-77aa"
CALLERS = [{"id": group, "capacity": 2, "serves": {"group": [group]}} for group in ("north", "south")]
ARMS = [
    {"id": f"{group}-{n}", "group": group, "contact": f"{group} 555 010{n}"}
    for group in ("north", "south")
    for n in range(2)
]


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with (
        Server(tmp_path_factory.mktemp("callers"), FAIRRMAB_API_KEY=MAIN, FAIRRMAB_READ_KEY=READ) as server,
        Client(server.url, api_key=MAIN) as main,
    ):
        yield server, main


@pytest.fixture
def programme(locked, name):
    groups = [{"id": "north"}, {"id": "south"}]
    made = locked[1].create(name, budget=4, states=1, groups=groups, arms=ARMS, callers=CALLERS)
    made.decide()
    return made


@pytest.fixture
def key(locked, programme):
    return locked[1].create_key("north", role="caller", deployments=[programme.id])["key"]


def send(locked, key, method, path, **options):
    headers = {"authorization": f"Bearer {key}"} | options.pop("headers", {})
    return locked[0].http.request(method, path, headers=headers, **options)


def test_a_callers_key_opens_its_list_and_its_feedback_and_no_other_route(locked, programme, key):
    opened = set()
    for path, methods in locked[0].http.get("/openapi.json").json()["paths"].items():
        url = path.format(id=programme.id, arm="north-0", step=0, key_id="0" * 12, **{"import": 1})
        for method in methods:
            answer = send(locked, key, method, url, json={"step": 0, "outcomes": {"north-0": True}})
            assert "south" not in answer.text
            if answer.status_code != 403:
                opened.add((method, path, answer.status_code))
    assert opened == {
        ("get", "/healthz", 200),
        ("get", "/readyz", 200),
        ("get", "/deployments/{id}/list", 200),
        ("post", "/deployments/{id}/feedback", 200),
    }
    assert next(programme.steps())["reported_by"] == {"north-0": "north"}


def test_it_opens_one_page_and_there_only_its_own_people(locked, programme, key):
    for page in [*PAGES_OF_A_DEPLOYMENT, "new"]:
        for more in ({}, {"caller": "south"}, {"arm": "south-0"}, {"format": "csv"}):
            answer = send(locked, key, "GET", "/", params={"deployment": programme.id, "page": page} | more)
            is_its_own = page in ("", "calls") and not more.keys() & {"caller", "arm"}
            assert answer.status_code == (200 if is_its_own else 403)
            assert ("north 555" in answer.text) == is_its_own
            assert "south" not in answer.text


def test_it_reports_on_its_own_people_alone_and_cannot_tell_who_else_there_is(locked, programme, key, name):
    path = f"/deployments/{name}"
    refusals = set()
    for arm in ("south-0", "nobody"):
        for field, value in (("outcomes", False), ("rewards", 1), ("states", 0)):
            answer = send(locked, key, "POST", f"{path}/feedback", json={"step": 0, field: {arm: value}})
            refusals.add((answer.status_code, answer.json()["detail"].replace(arm, "")))
    assert [status for status, _ in refusals] == [403]
    assert send(locked, key, "POST", f"{path}/feedback", json={"step": 0, "activated": []}).status_code == 403
    file = {"content": b"id,activated\nnorth-0,yes\n", "headers": CSV}
    assert send(locked, key, "POST", f"{path}/feedback?step=0&unlisted=failed", **file).status_code == 403
    assert send(locked, key, "GET", f"{path}/list?caller=south").status_code == 403
    assert next(programme.steps())["outcomes"] == {}
    other = locked[1].create(f"{name} 2", budget=1, states=1, callers=[{"id": "north", "capacity": 1}])
    assert send(locked, key, "GET", f"/deployments/{other.id}/list").status_code == 404
    assert send(locked, key, "GET", "/", params={"deployment": other.id}).status_code == 404


def test_a_key_that_only_reads_sees_no_contact_details_and_a_caller_only_those_of_the_latest_list(
    locked, programme, key
):
    queries = [{"page": page} for page in PAGES_OF_A_DEPLOYMENT] + [{"arm": "north-0"}, {"format": "csv"}]
    places = [("/", {"deployment": programme.id} | query) for query in queries] + [
        (f"/deployments/{programme.id}/list", {})
    ]
    shown = [query for path, query in places if b" 555 " in send(locked, MAIN, "GET", path, params=query).content]
    assert [query.get("page") for query in shown] == ["", "list", "calls", None, None, None]
    assert not [query for path, query in places if b" 555 " in send(locked, READ, "GET", path, params=query).content]
    programme.decide()
    with Client(locked[0].url, api_key=key) as caller:
        assert " 555 " not in str(caller._connection.call("GET", f"/deployments/{programme.id}/list", step=0))


@pytest.mark.parametrize("remove", [lambda made: made.change(callers=CALLERS[1:]), lambda made: made.delete()])
def test_it_goes_with_its_caller_or_its_deployment(locked, programme, key, remove):
    remove(programme)
    keys = locked[1].keys()
    assert all(one["deployments"] != [programme.id] for one in keys)
    wait_until(lambda: send(locked, key, "GET", f"/deployments/{programme.id}/list").status_code == 401, "its end", 5)


def test_it_needs_one_deployment_that_has_that_caller(locked, programme):
    for fields, problem in (
        ({}, "exactly one"),
        ({"deployments": [programme.id], "caller": "east"}, "no caller 'east'. The callers are 'north', 'south'"),
        ({"deployments": ["none such"]}, "no caller 'north'"),
    ):
        with pytest.raises(Refused, match=problem):
            locked[1].create_key("north", role="caller", **fields)
