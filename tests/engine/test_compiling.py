import os
import shutil
import subprocess
import sys

import pytest

from fairrmab.engine import compile_cache, compiling

pytestmark = pytest.mark.slow

USER = """
from fairrmab.engine.compiling import compiled
from constants import FACTOR

@compiled
def scaled(number):
    return FACTOR * number

print(scaled(1), sum(scaled.jitted.stats.cache_hits.values()))
"""


def test_compiled_code_is_reused_until_a_file_that_it_drew_on_changes(tmp_path):
    (tmp_path / "user.py").write_text(USER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DISABLE_JIT": "0"}

    def result_and_hits(factor):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        line = [sys.executable, "-B", tmp_path / "user.py"]
        return subprocess.run(line, env=environment, capture_output=True, text=True, check=True).stdout.split()

    assert [result_and_hits(factor) for factor in (2, 2, 3)] == [["2", "0"], ["2", "1"], ["3", "0"]]


def test_it_is_not_stale_and_does_not_fail_where_the_usual_folders_cannot_be_written(tmp_path):
    """A folder below a file cannot be made, even by root."""
    (tmp_path / "file").touch()
    blocked, package = str(tmp_path / "file/below"), tmp_path / "site/fairrmab"
    (package / "engine").mkdir(parents=True)
    for module in (compiling, compile_cache):
        shutil.copy(module.__file__, package / "engine")
    (package / "__init__.py").touch()
    (package / "engine/__pycache__").touch()
    (tmp_path / "site/user.py").write_text(USER)
    usual = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}

    def results(**folders):
        for factor in (2, 2, 3):
            (tmp_path / "site/constants.py").write_text(f"FACTOR = {factor}")
            line, environment = [sys.executable, "-B", tmp_path / "site/user.py"], usual | folders
            yield " ".join(
                subprocess.run(line, env=environment, capture_output=True, text=True, check=True).stdout.split()
            )

    assert list(results(HOME=str(tmp_path / "home"))) == ["2 0", "2 1", "3 0"]
    assert list(results(HOME=blocked, TMPDIR=str(tmp_path / "temporary"))) == ["2 0", "2 1", "3 0"]
    assert next(results(HOME=blocked, TMPDIR=blocked)) == "2 0"


DECIDES_AFTER_WARMING_UP = """
import numpy as np
from fairrmab.engine import warmup
from fairrmab.engine.record.row import Observation
from tests.support.kernels import compiled_forms
from tests.support.learners import learner_of

warmup.warm_up()
warm, rng = compiled_forms(), np.random.default_rng(0)
for n_states in range(1, 7):
    own = learner_of("fair-plus", [0.1] * 20, 5, n_states=n_states)
    for _ in range(5):
        own.decide(Observation(rng.integers(-1, n_states, 20).astype(np.int8)))
print(sorted(compiled_forms() - warm))
"""


def test_no_number_of_states_waits_for_the_compiler_after_warming_up():
    assert subprocess.check_output([sys.executable, "-c", DECIDES_AFTER_WARMING_UP], text=True).strip() == "[]"
