"""What a forked process finds done."""

import gc

import fairrmab.cli
import fairrmab.server  # noqa: F401
from fairrmab.api.warmup import compile_all

compile_all()
gc.freeze()  # A collection in a fork would write to, and so copy, every page.
