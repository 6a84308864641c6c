import pytest

pytest.register_assert_rewrite("tests.support.desk", "tests.support.manager")
