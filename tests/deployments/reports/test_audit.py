import csv
import io
from concurrent.futures import ThreadPoolExecutor

import pytest

from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import compliance, tradeoff
from fairrmab.deployments.reports.explanations import explain_arm
from fairrmab.deployments.reports.exports import history_csv
from fairrmab.deployments.reports.steps import list_steps
from tests.support.deployments import CLINIC, CSV, STATES, create, observation, play

AWKWARD = ["=1+1", "+x", "-2", "@a", "\t=b", "a;=c", "'=d", 'say "hi", then\nleave', "..", "a/b?c#d%2F", " é ", "007"]


def rows_of(deployment, table, **dialect):
    return list(csv.reader(io.StringIO(b"".join(deployment.export(table)).decode(), newline=""), **dialect))


def test_lists_are_paged_and_the_worst_arm_comes_first(http, client, name):
    arms = [{"id": n, "min_share": n / 100} for n in range(10)]
    deployment = client.create(name, budget=1, states=1, arms=arms)
    for _ in range(3):
        deployment.decide({}, budget=0)

    def walk(path, field, key, **query):
        while True:
            page = http.get(path, params={"limit": 2, **query}).json()
            assert len(page[field]) <= 2
            yield from (item[key] for item in page[field])
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    assert list(walk("/metrics", "arms", "id", deployment=name)) == list("9876543210")
    assert list(walk(f"/deployments/{name}", "arms", "id")) == list("0123456789")
    assert list(walk(f"/deployments/{name}/steps", "steps", "step")) == [0, 1, 2]
    listed = list(walk("/deployments", "deployments", "id"))
    assert listed == list(walk("/metrics", "deployments", "deployment"))
    assert listed.count(name) == 1


def test_awkward_names_stay_text_in_paths_and_spreadsheets_and_come_back_whole(client, name):
    specs = [{"id": arm, "class": arm} for arm in AWKWARD]
    source, copy = (client.create(f"{name} {kind}?é", budget=3, states=["=s", "-t"], arms=specs) for kind in "ab")
    for state in ("=s", "-t"):
        source.decide(dict.fromkeys(AWKWARD, state))
    for table in ("history", "compliance"):
        for delimiter in ",;\t":
            cells = [cell for row in rows_of(source, table, delimiter=delimiter) for cell in row]
            assert not [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))]
    assert copy.import_history(b"".join(source.export("history")))["transitions"] == len(AWKWARD)
    assert copy.import_roster(b"".join(source.export("compliance")))["unchanged"] == len(AWKWARD)
    assert [copy.arm(arm)["counts"] for arm in AWKWARD] == [source.arm(arm)["counts"] for arm in AWKWARD]
    copy.retire_arm("..")
    assert copy.details()["n_arms"] == len(AWKWARD) - 1


@pytest.mark.slow
def test_an_exported_history_gives_the_same_counts_elsewhere(http, client, clinic, name):
    clinic.import_history(b"date,arm,state,action\n2026-01-05,p1,low,1\n2026-01-12,p1,mid,0\n2026-02-02,p1,mid,0\n")
    last = None
    for step in range(30):
        request = observation(step, last)
        del request["states"][f"p{step % 3 + 1}" if step % 4 == 0 else "p1"]
        request["states"].setdefault("p1", "low" if step % 5 else None)
        failed = step % 7 == 3
        last = clinic.decide(
            request["states"], {} if failed else request["rewards"], activated=["p3"] if failed else None
        )
    clinic.feedback(2, {"p3": 0.5})
    copy = client.create(**CLINIC | {"id": f"{name}-copy"})
    exported = http.get(f"/deployments/{name}/history.csv?bom=true")
    assert http.post(f"/deployments/{copy.id}/history", content=exported.content, headers=CSV).status_code == 200
    assert [copy.arm(arm)["counts"] for arm in STATES] == [clinic.arm(arm)["counts"] for arm in STATES]
    assert copy.metrics()["steps"] == 0
    assert copy.metrics()["total_reward"] == 0


def test_the_tradeoff_prices_floors_and_budget(client, name):
    arms = [
        {"id": arm, "min_share": floor, "transitions": [[[1], [1]]], "rewards": [[0, reward]]}
        for arm, floor, reward in (("a", 0.4, 10), ("b", 0, 50))
    ]
    report = client.create(name, budget=1, states=1, arms=arms, policy="fair-index", reward_range=[0, 50]).tradeoff()
    by_scale = {point["floor_scale"]: point["value"] for point in report["floors"]}
    assert [by_scale[scale] for scale in (0, 1, 2)] == pytest.approx([50, 34, 18])
    assert {point["budget"]: point["value"] for point in report["budgets"]} == pytest.approx({1: 34, 2: 60})


def test_the_tradeoff_of_a_sample_is_scaled_to_the_whole_roster(registry, monkeypatch):
    monkeypatch.setattr(tradeoff, "SAMPLE_ENTRIES", 0)
    # Each activation earns 30 whoever gets it, and floors of 0 and 0.2 fill a budget of 100 exactly.
    model = {"transitions": [[[1], [1]]], "rewards": [[0, 30]]}
    arms = [{"id": n, "min_share": n % 2 / 5, **model} for n in range(1000)]
    create(registry, budget=100, states=1, arms=arms, policy="fair-index", reward_range=[10, 50])
    report = tradeoff.tradeoff(registry, "clinic")
    assert report["arms_solved"] == 200
    assert {point["budget"]: point["value"] for point in report["budgets"]} == pytest.approx(
        {50: None, 75: None, 100: 3000, 101: 3030, 125: 3750, 150: 4500, 200: 6000}
    )


def test_no_report_waits_for_a_writer(registry):
    create(registry)
    play([registry], range(3))

    def reports():
        standing = registry.standing("clinic")
        return (
            explain_arm(registry, "clinic", "p1"),
            tradeoff.tradeoff(registry, "clinic"),
            compliance.of_deployment(registry, "clinic", Page()),
            list_steps(registry, "clinic", Page()),
            list(history_csv(registry, standing)),
        )

    expected = reports()
    with ThreadPoolExecutor(1) as reader:
        assert registry.edit("clinic", lambda edit: reader.submit(reports).result(timeout=30)) == expected
