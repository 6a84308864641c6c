"""What compliance says when the field lets the advice down."""

from prometheus_client.parser import text_string_to_metric_families

ARMS = [{"id": "a", "group": "north", "class": "x"}, {"id": "b", "group": "north"}, {"id": "c"}]
STATES = {"a": 0, "b": 0, "c": 0}


def scraped(http, name):
    """Each gauge's value, by a tuple of its name and its labels' values."""
    text = http.get("/metrics", params={"deployment": name}, headers={"accept": "text/plain"}).text
    values = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            labels = [value for label, value in sorted(sample.labels.items()) if label != "deployment"]
            values[(sample.name, *labels)] = sample.value
    return values


def test_reach_counts_the_steps_that_have_been_reported_on_and_totals_go_by_group_and_class(client, http, name):
    deployment = client.create(name, budget=3, states=1, arms=ARMS, groups=[{"id": "north"}])
    deployment.decide(STATES)
    assert deployment.metrics()["reach"] is None
    deployment.decide(STATES, {"a": 1, "c": 0.25}, activated=["a", "c"])
    deployment.decide(STATES, {"a": 0.5, "b": 0}, activated=["a", "b"])
    metrics = deployment.metrics()
    assert metrics["reach"] == 4 / 6
    assert {arm["id"]: (arm["reach"], arm["longest_gap"]) for arm in metrics["arms"]} == {
        "a": (1, 0),
        "b": (0.5, 1),
        "c": (0.5, 1),
    }
    fields = ("arms", "activations", "share", "mean_reward", "violated")
    assert {(row["kind"], row["id"]): tuple(row[field] for field in fields) for row in metrics["groups"]} == {
        ("group", "north"): (2, 5, 5 / 6, 0.5, 0),
        ("group", None): (1, 2, 2 / 3, 0.25, 0),
        ("class", "x"): (1, 3, 1, 0.75, 0),
        ("class", None): (2, 4, 4 / 6, 0.125, 0),
    }
    samples = scraped(http, name)
    assert samples["fairrmab_reach",] == 4 / 6
    assert samples["fairrmab_group_activations", "north", "group"] == 5
    assert samples["fairrmab_warning", "low_reach"] == 0


def test_weeks_in_which_nobody_is_reached_are_never_plain_green(client, http, name):
    deployment = client.create(name, budget=3, states=1, arms=[{"id": f"p{n}", "min_share": 0.02} for n in range(9)])
    for step in range(29):
        deployment.decide({}, activated=[] if step else None)
    metrics = deployment.metrics()
    assert metrics["compliant"]
    assert [warning["code"] for warning in metrics["warnings"]] == ["low_reach", "unreachable"]
    assert scraped(http, name)["fairrmab_warning", "low_reach"] == 1
    page = http.get("/", params={"deployment": name, "page": "promises"}).text
    assert "but something needs attention" in page
    assert page.partition('id="silent"')[2].partition("</table>")[0].count("&amp;arm=") == 9


def test_rewards_that_come_late_end_the_warning(clinic):
    advice = [clinic.decide({"p1": "low", "p2": "low", "p3": "low"})["activate"] for _ in range(6)]
    assert [warning["code"] for warning in clinic.metrics()["warnings"]] == ["rewards_missing"]
    for step, arms in enumerate(advice):
        clinic.feedback(step, dict.fromkeys(arms, 1))
    assert clinic.metrics()["warnings"] == []


def test_new_columns_of_the_export_come_after_the_released_ones(clinic):
    titles = next(clinic.export("compliance")).decode().splitlines()[0]
    assert titles.startswith("id,min_share,class,retired,activations,entitled,share,shortfall,status,steps_available,")
    assert titles.endswith("unreachable,longest_gap,assumed,failed_in_a_row,last_activated,due_by,steps_violated")
