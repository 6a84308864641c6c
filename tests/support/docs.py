"""Runs the examples in the docs as they are written."""

import re
import subprocess
import sys
from pathlib import Path

from tests.support.needs import ROOT
from tests.support.servers import clean_environment


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def run_script(interpreter, script, folder, **variables):
    environment = clean_environment(**variables)
    environment["PATH"] = f"{Path(sys.executable).parent}:{environment['PATH']}"
    return subprocess.run([*interpreter, script], cwd=folder, env=environment, capture_output=True, text=True)


def _procedure(heading):
    parts = (part for block in blocks("docs/operations.md", "sh") for part in block.split("\n\n"))
    [script] = [part for part in parts if part.startswith(f"# {heading}\n")]
    return script + "\n"


def follow(title, folder, database_url, succeeds=True, after=None):
    """The procedure of operations.md with this title, for this kind of database. It is pasted, so it has no `-e`."""
    kind = "SQLite" if database_url.startswith("sqlite") else "PostgreSQL"
    script = "".join(_procedure(f"{one} {kind}") for one in (after, title) if one)
    done = run_script(["sh", "-c"], script, folder, FAIRRMAB_DATABASE_URL=database_url)
    assert (done.returncode == 0) == succeeds, done.stderr
