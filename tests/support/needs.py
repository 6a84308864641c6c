"""What some tests need from the machine. Without it they are skipped and say so, except in CI, where they fail."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def need(found, missing):
    if not found:
        (pytest.fail if os.environ.get("TEST_REQUIRE_ALL") else pytest.skip)(missing)
    return found


def program(*names):
    found = (shutil.which(name) or shutil.which(name, path="/usr/sbin") for name in names)
    return need(next(filter(None, found), None), f"{names[0]} is not on the PATH.")


def data_file(name):
    """Public data that is not ours to redistribute."""
    path = Path(os.environ.get("TEST_DATA_DIR", ROOT.parent / "shared/data")) / name
    if not path.exists():
        pytest.skip(f"{name} was not found. docs/development.md says where to get it.")
    return path
