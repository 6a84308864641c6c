"""What other systems and other versions need, as far as it can be seen from here."""

import socket
import sys

import llvmlite
import numba
import pytest

from fairrmab import server
from fairrmab.engine import compile_cache


@pytest.mark.parametrize(("platform", "reuses"), [("linux", True), ("win32", False)])
def test_a_port_is_not_shared_on_windows(monkeypatch, platform, reuses):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        listener = server._bound_socket("127.0.0.1", 0)
    with listener:
        assert bool(listener.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR)) == reuses


def test_sqlite_asks_macos_to_empty_the_drives_cache(registry):
    with registry.database.session() as session:
        assert session.connection.exec_driver_sql("PRAGMA fullfsync").scalar() == 1


@pytest.mark.parametrize(
    "upgrade",
    [
        (numba, "__version__", "9.0"),
        (llvmlite, "__version__", "9.0"),
        (sys.implementation, "cache_tag", "cpython-399"),
        (sys, "version_info", (*sys.version_info[:2], 99)),
    ],
    ids=["numba", "llvmlite", "Python", "Python's patch"],
)
def test_an_old_volume_does_not_hide_the_compiled_code_that_is_shipped(tmp_path, monkeypatch, upgrade):
    def folder():
        return compile_cache.cache_folder.__wrapped__(tmp_path)

    monkeypatch.setattr(compile_cache, "cache_root", lambda: tmp_path / "volume")
    monkeypatch.setattr(compile_cache, "_SHIPPED", tmp_path / "image")
    folder().mkdir(parents=True)
    with monkeypatch.context() as patch:
        patch.setattr(*upgrade)
        (tmp_path / "image" / folder().name / "shipped").mkdir(parents=True)
        found = folder()
    assert (found / "shipped").exists()
