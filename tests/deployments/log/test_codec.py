import json
import re

import numpy as np
import pytest
import sqlalchemy as sa

from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.deployments.log import codec
from fairrmab.engine.estimation.trails import Trails
from fairrmab.engine.policies import POLICIES
from fairrmab.errors import Unavailable
from fairrmab.store import encoding, tables
from fairrmab_migrations import records
from tests.store.test_formats import fill, fill_a_calendar
from tests.support.deployments import create
from tests.support.learners import trails_as_text
from tests.support.needs import ROOT


def documented_names():
    """The names in each row of the table of records."""
    page = (ROOT / "docs/storage.md").read_text().partition("## Records")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \|(.*)", page, re.MULTILINE)
    return {kind: set(re.findall(r"`([\w.]+)`", text)) for kind, text in rows}


def test_what_is_stored_is_what_the_docs_say(registry):
    stored = {}
    for policy in POLICIES:
        fill(registry, policy)
    fill_a_calendar(registry)
    for deployment in (*POLICIES, "dated"):
        with registry.journal() as journal:
            key, revision, *_ = journal.head(deployment)
            records = [
                (entry.kind, entry.fields) for entry in journal.between(key, 0, revision, codec.KIND_OF.values())
            ]
            records.append(("settings", journal.creation(key).settings))
            for kind in ("snapshot", "plan"):
                records += [
                    (kind, journal.checkpoints.read(key, at)) for at in journal.checkpoints.revisions(key, kind)
                ]
        for kind, fields in records:
            stored.setdefault(kind, set()).update(
                re.sub(r"^(arm|fact|labels|option|rule|plan\.fitted)\..*", r"\1.NAME", name) for name in fields
            )
    assert stored["snapshot"] >= stored["plan"] - {"plan.fitted.NAME"}  # A change of the rules drops those.
    assert stored | {"snapshot": stored["snapshot"] - stored["plan"]} == documented_names()


def test_every_older_format_has_its_upgrade_step():
    assert list(records.CONVERSIONS) == list(range(1, encoding.FORMAT))


def test_settings_of_a_newer_format_are_refused(registry):
    create(registry)
    with registry.journal() as journal:
        newer = json.dumps({"format": encoding.FORMAT + 1})
        journal.session.connection.execute(sa.update(tables.deployments).values(settings=newer))
    registry.forget("clinic")
    with pytest.raises(Unavailable, match="Upgrade fairrmab"):
        registry.standing("clinic")


@pytest.mark.parametrize("name", ARM_FIELDS)
def test_a_snapshot_from_before_a_field_existed_loads_with_its_default(registry, name):
    create(registry, arms=[{"id": "a"}, {"id": "b"}])
    deployment = registry.copy_of("clinic")
    fields = {key: value for key, value in codec.write_snapshot(deployment).items() if not key.endswith(f".{name}")}
    loaded = codec.read_snapshot(fields, deployment.settings, deployment.head)
    assert loaded.record.setup.columns[name] == pytest.approx(deployment.setup.columns[name], nan_ok=True)


def test_the_gaps_of_an_older_history_become_trails():
    gaps = np.array([[4, 0, 2, 0b110100, 9, 1], [7, 1, 1, 0b101, 3, 1]])
    fields = records.converted("history", {"gaps": gaps}, 2, records.Origin("fair-plus"))
    assert trails_as_text(Trails(fields["trails.cells"], fields["trails.arms"])) == {4: "0! ? ?! ? ? 2", 7: "1 ?! 1"}
