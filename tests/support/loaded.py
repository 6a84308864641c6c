"""What a forked process finds done."""

import gc

import pytest  # noqa: F401  Each fork imports its parent's main module.

import fairrmab.cli
import fairrmab.server  # noqa: F401
from fairrmab.api.warmup import compile_all, get_ready
from tests.support.seeds import fix_the_drawn_seed

fix_the_drawn_seed()
compile_all()
get_ready(print)  # It acts once in a process, so no fork warms up again.
gc.freeze()  # A collection in a fork would write to, and so copy, every page.
