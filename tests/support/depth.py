"""How many random cases a test tries. They are seeded, and `make test-long` tries ten times as many."""

import os


def cases(usually):
    return usually * int(os.environ.get("TEST_DEPTH", "1"))
