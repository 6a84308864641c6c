import json

import pytest

from fairrmab.client import Client
from tests.support.deployments import CLINIC, STATES
from tests.support.docs import blocks, run_script
from tests.support.servers import Server, clean_environment, command

pytestmark = pytest.mark.slow


def printed(done):
    return done.stdout + done.stderr


def test_the_exit_code_tells_kept_promises_from_broken_ones_and_from_a_failure(tmp_path):
    def run(*line):
        return command("fairrmab", *line, env=clean_environment(FAIRRMAB_URL=server.url, FAIRRMAB_API_KEY="r"))

    with (
        Server(tmp_path, FAIRRMAB_API_KEY="w", FAIRRMAB_READ_KEY="r") as server,
        Client(server.url, api_key="w") as client,
    ):
        done = run("status")
        assert done.returncode == 0
        assert printed(done) == "There are no deployments.\n"
        client.create(**CLINIC).decide(STATES)
        starved = client.create(**CLINIC | {"id": "starved"}, grace=0)
        waiting = client.create("waiting", budget=1, states=["low"], arms=["p1", "p2"], max_gap=3)
        for _ in range(5):
            starved.decide(STATES, budget=0)
            waiting.decide({"p1": "low", "p2": "low"}, budget=0)
        done = run("status", "clinic")
        assert done.returncode == 0
        assert printed(done) == "clinic: promises kept after 1 step.\n"
        done = run("status")
        assert done.returncode == 3
        assert [line for line in printed(done).splitlines() if "Warning" not in line] == [
            "clinic: promises kept after 1 step.",
            "starved: promises BROKEN (floors violated) after 5 steps.",
            "waiting: promises BROKEN (2 arms over a gap) after 5 steps.",
        ]
        assert "Warning: 2 arms went without advice" in printed(done)
        done = run("status", "clinic", "typo")
        assert done.returncode == 1
        assert "'typo'" in printed(done)
        listed = json.loads(printed(run("list")))["deployments"]
        assert [(one["id"], one["steps"]) for one in listed] == [("clinic", 1), ("starved", 5), ("waiting", 5)]
        [job] = [block for block in blocks("docs/operations.md", "sh") if "fairrmab status" in block]
        done = run_script(["sh", "-c"], job, tmp_path, FAIRRMAB_URL=server.url, FAIRRMAB_API_KEY="r")
        assert "starved: promises BROKEN" in done.stdout


@pytest.mark.parametrize("line", [["fairrmab"], ["fairrmab", "serve"], ["fairrmab", "keys", "create"]])
def test_help_shows_no_type_beside_a_flag(line):
    text = command(*line, "--help").stdout
    assert "--help" in text
    assert "bool" not in text.lower()
