"""Installed outside the checkout. The dependencies are borrowed from this environment, so nothing is downloaded."""

import json
import shutil
import subprocess
import sys
import sysconfig

import pytest
from numba.core.caching import UserProvidedCacheLocator

from fairrmab.api import warmup
from fairrmab.client import Client
from fairrmab.engine import compile_cache
from tests.support.deployments import CLINIC, CSV, STATES
from tests.support.needs import ROOT, program
from tests.support.servers import Server, clean_environment
from tests.support.workbooks import workbook

pytestmark = pytest.mark.slow

SHIPPED = ("pyproject.toml", "README.md", "LICENSE", "service", "simulator", "migrations")


def run(*line, **options):
    done = subprocess.run(line, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def as_wheel(source):
    run(sys.executable, "-m", "build", "--no-isolation", source)  # By way of a source distribution.
    return next((source / "dist").glob("*.whl"))


def as_git_url(source):
    git = [program("git"), "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for line in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]):
        run(*git, *line)
    return f"git+{source.as_uri()}"


def numba_folder_name(source_folder):
    return UserProvidedCacheLocator.get_suitable_cache_subpath(source_folder / "a.py")


def ship_compiled_code(packages):
    """As if it had been compiled there: numba names a folder after the place of the source."""
    for package in (ROOT / "service/fairrmab", ROOT / "simulator/fairrmab_sim"):
        for home in {file.parent for file in package.rglob("*.py") if "@compiled" in file.read_text()}:
            cached = compile_cache.cache_folder(home)
            if not cached.is_dir():
                continue
            copy = shutil.copytree(cached, packages / "fairrmab/engine/__pycache__" / cached.name, dirs_exist_ok=True)
            for_checkout = copy / numba_folder_name(home)
            if for_checkout.is_dir():
                for_checkout.rename(copy / numba_folder_name(packages / home.relative_to(package.parent)))
            marker = copy / warmup.marker_name(home)
            if marker.exists():
                marker.rename(copy / warmup.marker_name(packages / "fairrmab/api"))


def install(folder, package):
    """Returns the new environment, and the folder of its packages."""
    source = folder / "source"
    source.mkdir(parents=True)
    for name in SHIPPED:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
        else:
            shutil.copy(ROOT / name, source)
    (source / "service/fairrmab/added").mkdir()
    (source / "service/fairrmab/added/__init__.py").touch()
    venv = folder / "venv"
    run(sys.executable, "-m", "venv", "--clear", "--without-pip", venv)
    [packages] = venv.glob("lib/*/site-packages")
    # A folder named in a .pth file is searched, but its own .pth files are not, so the editable install stays unseen.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = [venv / "bin/python", "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation"]
    run(*pip, "--ignore-installed", package(source), cwd=folder)
    shutil.rmtree(source)
    return venv, packages


def files_of(packages):
    return {file.relative_to(packages) for file in packages.rglob("*") if ".dist-info" not in str(file)}


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    """The environment, the folder of its packages, and the files as they were installed."""
    venv, packages = install(tmp_path_factory.mktemp("wheel"), as_wheel)
    return venv, packages, files_of(packages)


@pytest.mark.usefixtures("server")  # which has compiled it all
def test_from_a_git_url_it_has_the_wheels_files_and_serves_a_decision(tmp_path, from_wheel):
    venv, packages = install(tmp_path / "git", as_git_url)
    _, _, files_of_wheel = from_wheel
    assert files_of(packages) == files_of_wheel
    ship_compiled_code(packages)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "compiled")}
    outside = {"cwd": tmp_path, "env": clean_environment(**cache)}
    assert str(venv) in run(venv / "bin/python", "-c", "import fairrmab; print(fairrmab.__file__)", **outside)
    with Server(tmp_path, program=[venv / "bin/fairrmab"], **cache) as server, Client(server.url) as client:
        decision = client.create(**CLINIC).decide(STATES)
    assert decision["step"] == 0
    assert len(decision["activate"]) == CLINIC["budget"]


@pytest.mark.usefixtures("server")
def test_it_migrates_serves_its_dashboard_and_is_driven_by_the_simulator(tmp_path, from_wheel):
    venv, packages, _ = from_wheel
    # As in the image, the package comes with its compiled code, and the cache is elsewhere.
    ship_compiled_code(packages)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "compiled")}
    outside = {"cwd": tmp_path, "env": clean_environment(**cache)}
    assert str(venv) in run(venv / "bin/python", "-c", "import fairrmab; print(fairrmab.__file__)", **outside)
    assert (packages / "fairrmab_sim/reproduce/report.html").exists()
    assert (packages / "fairrmab/added").is_dir(), "a new folder ships without being listed"
    assert "up to date" in run(venv / "bin/fairrmab", "migrate", **outside)
    printed = run(venv / "bin/python", shutil.copy(ROOT / "examples/notebook.py", tmp_path), **outside)
    assert [line.split()[0] for line in printed.splitlines()] == ["At", "LapsedFirst:", "fair-plus:", "round-robin:"]
    assert (tmp_path / "regret.png").stat().st_size > 10_000
    with Server(tmp_path, program=[venv / "bin/fairrmab"], **cache) as server:
        flags = ["--url", server.url, "--episodes", "2", "--json"]
        report = run(venv / "bin/fairrmab-sim", "run", "cohort", *flags, **outside)
        [deployment] = json.loads(report)["results"][0]["deployments"]
        assert "Every promise is being kept" in server.http.get("/", params={"deployment": deployment}).text
        assert "Compiling" not in server.log_path.read_text()
        assert server.http.post(
            f"/deployments/{deployment}/arms", content=workbook([["id"], ["new"]]), headers=CSV
        ).is_success
        assert server.http.get("/style.css").headers["content-type"].startswith("text/css")


@pytest.mark.usefixtures("server")
def test_a_second_copy_does_not_take_itself_for_compiled(tmp_path, from_wheel):
    venv, packages, _ = from_wheel
    cached = compile_cache.cache_folder(ROOT / "service/fairrmab/api")
    shutil.copytree(cached, tmp_path / "compiled" / cached.name)
    shutil.rmtree(packages / "fairrmab/engine/__pycache__", ignore_errors=True)
    script = "import fairrmab.api.warmup as warmup; warmup.get_ready(print)"
    outside = {"cwd": tmp_path, "env": clean_environment(NUMBA_CACHE_DIR=str(tmp_path / "compiled"))}
    assert "Compiling" in run(venv / "bin/python", "-c", script, **outside)
