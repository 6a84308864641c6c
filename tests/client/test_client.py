import inspect
import pickle
import subprocess
import sys
from decimal import Decimal

import httpx
import numpy as np
import pandas as pd
import pytest

import fairrmab.client
from fairrmab.client import Client, FairrmabError, Refused, Unreachable
from tests.support.deployments import STATES
from tests.support.servers import free_port


class LosesAnswers(httpx.HTTPTransport):
    """Delivers each request, and then drops the next few answers."""

    losses = 0

    def handle_request(self, request):
        response = super().handle_request(request)
        if not self.losses:
            return response
        self.losses -= 1
        response.close()
        raise httpx.ReadError("lost")


def test_a_lost_answer_is_asked_for_again_and_counted_once(server, clinic):
    with Client(server.url, transport=(transport := LosesAnswers())) as client:
        flaky = client.deployment(clinic.id)
        transport.losses = 2
        assert [flaky.decide(STATES)["step"] for _ in range(2)] == [0, 1]
        assert clinic.metrics()["steps"] == 2
        transport.losses = 1
        flaky.delete()
    with pytest.raises(Refused, match="no deployment"):
        clinic.metrics()


def test_after_giving_up_the_same_call_is_still_a_retry(server, clinic):
    with Client(server.url, retry_seconds=0, transport=(transport := LosesAnswers())) as client:
        flaky = client.deployment(clinic.id)
        transport.losses = 1
        with pytest.raises(Unreachable, match="lost"):
            flaky.decide(STATES)
        flaky.decide(STATES, dry_run=True)
        assert flaky.decide(STATES)["step"] == 0
        assert clinic.metrics()["steps"] == 1


def test_a_call_that_was_given_up_on_is_not_answered_with_its_old_list_weeks_later(server, clinic):
    with Client(server.url, retry_seconds=0, transport=(transport := LosesAnswers())) as client:
        flaky = client.deployment(clinic.id)
        transport.losses = 1
        with pytest.raises(Unreachable):
            flaky.decide(STATES)
        assert flaky.decide({"p1": "high"})["step"] == 1
        assert flaky.decide(STATES)["step"] == 2


def test_a_stale_handle_cannot_report_on_a_step_that_it_has_not_seen_and_then_follows(client, clinic):
    clinic.decide(STATES)
    stale = client.deployment(clinic.id)
    assert stale.next_step == 1
    clinic.decide(STATES)
    with pytest.raises(Refused) as refused:
        stale.decide({}, activated=[])
    carried = pickle.loads(pickle.dumps(refused.value))
    assert carried.status == 409
    assert carried.expected_step == 2
    assert stale.next_step == 2
    assert stale.decide({}, activated=[])["step"] == 2
    with pytest.raises(Refused):
        clinic.decide_sheet(b"id,state\np1,low\n")
    assert clinic.decide_sheet(b"id,state\np1,low\n")["step"] == 3


def test_numpy_values_are_sent_as_plain_ones(client, name):
    deployment = client.create(name, budget=np.int64(1), states=2, arms=[{"id": "a", "min_share": np.float32(0.5)}])
    deployment.decide({"a": np.int8(1)})
    deployment.decide({}, {"a": np.float32(0.5)}, activated=np.array(["a"]))
    assert deployment.metrics()["total_reward"] == 0.5


def test_what_a_data_frame_holds_is_sent_as_it_is_meant(client, name):
    roster = pd.DataFrame({"id": [1.0, 2.0, 3.0], "min_share": [0.5, np.nan, 0.0], "class": ["a", pd.NA, "b"]})
    deployment = client.create(name, budget=np.int64(3), states=2, arms=roster, reward_range=[0, Decimal("2.5")])
    assert [(arm["id"], arm["min_share"], arm["class"]) for arm in deployment.arms()] == [
        ("1", 0.5, "a"),
        ("2", 0, None),
        ("3", 0, "b"),
    ]
    deployment.decide(pd.Series([1.0, np.nan, 0.0], index=[1, 2, 3]))
    deployment.decide(
        pd.Series([1, pd.NA, 0], index=[1, 2, 3], dtype="Int64"),
        {"1": Decimal("2.25"), "2": pd.NA, "3": float("nan")},
        activated=pd.Series([True, False, True], index=[1, 2, 3]),
        unavailable=pd.Series([2.0]),
    )
    first, second = deployment.steps()
    assert first["states"] == second["states"] == {"1": "1", "3": "0"}
    assert first["rewards"] == {"1": 2.25}
    assert first["activated"] == ["1", "3"]
    assert second["unavailable"] == ["2"]
    with pytest.raises(FairrmabError, match="twice"):
        deployment.decide(pd.Series([0, 1], index=[1, 1]))
    with pytest.raises(Refused, match=r"1\.5|state label"):
        deployment.decide({"1": 1.5})
    with pytest.raises(Refused, match=r"2\.5000001 .* \[0, 2\.5\]"):
        deployment.decide({}, {"1": 2.5000001})


@pytest.mark.parametrize("erase", [False, True])
def test_a_mistyped_id_is_refused_after_a_lost_answer_and_a_right_one_is_not(server, clinic, erase):
    class LosesDeletes(LosesAnswers):
        def handle_request(self, request):
            if request.method == "DELETE" and request.url not in seen:
                self.losses = 1
                seen.add(request.url)
            return super().handle_request(request)

    seen = set()
    with Client(server.url, transport=LosesDeletes()) as client:
        with pytest.raises(Refused, match="no arm 'p9'"):
            client.deployment(clinic.id).retire_arm("p9", erase=erase)
        client.deployment(clinic.id).retire_arm("p1", erase=erase)
    assert clinic.metrics()["n_arms"] == 2


def test_loopback_goes_through_no_proxy(server, clinic, monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    for url in (server.url, server.url.replace("127.0.0.1", "localhost")):
        with Client(url, retry_seconds=0) as client:
            assert client.deployment(clinic.id).id == clinic.id


def test_plain_http_to_this_machine_reads_no_certificates(server, clinic, monkeypatch, tmp_path):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "missing.pem"))
    with Client(server.url) as client:
        assert client.deployment(clinic.id).id == clinic.id


def test_a_password_in_the_address_is_in_no_error():
    page = httpx.MockTransport(lambda request: httpx.Response(404, text="<html>"))
    for url, transport in (
        (f"http://me:hunter2@127.0.0.1:{free_port()}", None),
        ("me:hunter2@127.0.0.1", None),
        ("http://me:hunter2@127.0.0.1", page),
    ):
        with (
            pytest.raises(FairrmabError, match=r"127\.0\.0\.1") as failure,
            Client(url, retry_seconds=0, transport=transport) as client,
        ):
            client.deployment("any")
        assert "hunter2" not in repr(failure.value)


def test_an_address_without_a_scheme_is_refused_at_once():
    with pytest.raises(FairrmabError, match="http://"):
        Client("127.0.0.1:8000")


def test_importing_it_loads_nothing_heavy():
    probe = (
        "import sys, fairrmab.client; print(*{'numba', 'numpy', 'pandas', 'sqlalchemy', 'fastapi'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == ""


def test_the_public_surface_is_what_was_promised():
    def methods(cls):
        return " ".join(name for name, _ in inspect.getmembers(cls) if not name.startswith("_"))

    assert fairrmab.client.__all__ == ["Client", "Deployment", "FairrmabError", "Refused", "Unreachable"]
    assert methods(Client) == "close create create_key deployment deployments keys metrics plan revoke_key"
    assert methods(fairrmab.client.Deployment) == (
        "add_arms arm arms call_list change changes decide decide_sheet delete details export feedback feedback_file "
        "impact import_history import_roster imports metrics report retire_arm set_budget steps take_back tradeoff "
        "withdraw_import"
    )
