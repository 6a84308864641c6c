import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

USER = """
from fairrmab.engine.compiling import compiled
from constants import FACTOR

@compiled
def scaled(number):
    return FACTOR * number

print(scaled(1), sum(scaled.stats.cache_hits.values()))
"""


def test_compiled_code_is_reused_until_a_file_that_it_drew_on_changes(tmp_path):
    (tmp_path / "user.py").write_text(USER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DISABLE_JIT": "0"}

    def result_and_hits(factor):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        line = [sys.executable, "-B", tmp_path / "user.py"]
        return subprocess.run(line, env=environment, capture_output=True, text=True, check=True).stdout.split()

    assert [result_and_hits(factor) for factor in (2, 2, 3)] == [["2", "0"], ["2", "1"], ["3", "0"]]
