"""A deployment that names no seed draws one. Here it comes from `TEST_SEED`, so that a failure can be repeated."""

import os
from random import Random
from types import SimpleNamespace

from fairrmab.deployments.commands import create


def fix_the_drawn_seed():
    create.secrets = SimpleNamespace(randbits=lambda bits: Random(os.environ.get("TEST_SEED", "0")).getrandbits(bits))
