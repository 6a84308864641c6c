import inspect
import pickle
import subprocess
import sys

import httpx
import numpy as np
import pytest

import fairrmab.client
from fairrmab.client import Client, FairrmabError, Refused, Unreachable
from tests.support.deployments import STATES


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
        assert (flaky.decide(STATES)["step"], clinic.metrics()["steps"]) == (0, 1)


def test_a_handle_resumes_at_the_next_step_and_a_stale_one_is_told_so(client, clinic):
    stale = client.deployment(clinic.id)
    clinic.decide(STATES)
    assert client.deployment(clinic.id).next_step == 1
    with pytest.raises(Refused) as refused:
        stale.decide({})
    carried = pickle.loads(pickle.dumps(refused.value))
    assert (carried.status, carried.expected_step, stale.next_step) == (409, 1, 0)


def test_numpy_values_are_sent_as_plain_ones(client, name):
    deployment = client.create(name, budget=np.int64(1), states=2, arms=[{"id": "a", "min_share": np.float32(0.5)}])
    deployment.decide({"a": np.int8(1)})
    deployment.decide({}, {"a": np.float32(0.5)}, activated=np.array(["a"]))
    assert deployment.metrics()["total_reward"] == 0.5


def test_an_address_without_a_scheme_is_refused_at_once():
    with pytest.raises(FairrmabError, match="http://"):
        Client("127.0.0.1:8000")


def test_importing_it_loads_nothing_heavy():
    probe = "import sys, fairrmab.client; print(*{'numba', 'numpy', 'sqlalchemy', 'fastapi'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == ""


def test_the_public_surface_is_what_was_promised():
    def methods(cls):
        return " ".join(name for name, _ in inspect.getmembers(cls) if not name.startswith("_"))

    assert fairrmab.client.__all__ == ["Client", "Deployment", "FairrmabError", "Refused", "Unreachable"]
    assert methods(Client) == "close create deployment deployments plan"
    assert methods(fairrmab.client.Deployment) == (
        "add_arms arm arms change decide delete details export feedback "
        "import_history import_roster metrics retire_arm "
        "set_budget steps tradeoff"
    )
