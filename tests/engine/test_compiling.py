"""Compiled code is kept between runs, is never stale, and is all there after the warm-up."""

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


def result_and_cache_hits(folder, factor, environment):
    """What the folder's `user.py` prints, once the constant that it imports has been set to `factor`."""
    (folder / "constants.py").write_text(f"FACTOR = {factor}")
    line = [sys.executable, "-B", folder / "user.py"]
    return subprocess.run(line, env=environment, capture_output=True, text=True, check=True).stdout.strip()


def assert_reused_until_the_constant_changes(folder, environment):
    assert result_and_cache_hits(folder, 2, environment) == "2 0"
    assert result_and_cache_hits(folder, 2, environment) == "2 1"
    assert result_and_cache_hits(folder, 3, environment) == "3 0"


def test_compiled_code_is_reused_until_a_file_that_it_drew_on_changes(tmp_path):
    (tmp_path / "user.py").write_text(USER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DISABLE_JIT": "0"}
    assert_reused_until_the_constant_changes(tmp_path, environment)


def test_it_is_not_stale_and_does_not_fail_where_the_usual_folders_cannot_be_written(tmp_path):
    """A folder below a file cannot be made, even by root."""
    (tmp_path / "file").touch()
    blocked = str(tmp_path / "file/below")
    site = tmp_path / "site"
    package = site / "fairrmab"
    (package / "engine").mkdir(parents=True)
    for module in (compiling, compile_cache):
        shutil.copy(module.__file__, package / "engine")
    (package / "__init__.py").touch()
    (package / "engine/__pycache__").touch()
    (site / "user.py").write_text(USER)
    usual = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}

    assert_reused_until_the_constant_changes(site, usual | {"HOME": str(tmp_path / "home")})
    assert_reused_until_the_constant_changes(site, usual | {"HOME": blocked, "TMPDIR": str(tmp_path / "temporary")})
    assert result_and_cache_hits(site, 2, usual | {"HOME": blocked, "TMPDIR": blocked}) == "2 0"


DECIDES_AFTER_WARMING_UP = """
import numpy as np
from fairrmab.engine import warmup
from fairrmab.engine.record.row import Observation
from tests.support.kernels import compiled_forms
from tests.support.learners import learner_of

warmup.warm_up()
warm = compiled_forms()
rng = np.random.default_rng(0)
for n_states in range(1, 7):
    own = learner_of("fair-plus", [0.1] * 20, 5, n_states=n_states)
    for _ in range(5):
        own.decide(Observation(rng.integers(-1, n_states, 20).astype(np.int8)))
print(sorted(compiled_forms() - warm))
"""


def test_no_number_of_states_waits_for_the_compiler_after_warming_up():
    assert subprocess.check_output([sys.executable, "-c", DECIDES_AFTER_WARMING_UP], text=True).strip() == "[]"
