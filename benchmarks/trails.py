"""What learning from whole trails adds to a re-solving step of 100,000 arms, against the chain alone."""

import json
import sys

import numpy as np

from benchmarks.driving import Programme
from benchmarks.rules import Hidden, medians
from tests.support.servers import FROM_SCRATCH

CHAIN_ALONE = (
    sys.executable,
    "-c",
    "import runpy; from fairrmab.engine.policies.fair_plus import FairPlus; from fairrmab.engine.models import pooled;"
    "FairPlus.model = pooled.Pooled(); runpy.run_module('fairrmab', run_name='__main__')",
)


class Misreported(Programme):
    """States that last, a fifth of them reported wrongly, and rewards that wear off."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.states, self.called_before = self.rng.integers(3, size=len(self.ids)), set()

    def request(self):
        changed, wrong, anew = self.rng.random((3, len(self.ids)))
        self.states = np.where(changed < 0.2, (3 * anew).astype(int), self.states)
        reported = self.labels[np.where(wrong < 0.3, self.rng.integers(3, size=len(self.ids)), self.states)]
        rewards = {arm: round(self.rng.random() / (1 + (arm in self.called_before)), 3) for arm in self.active}
        self.called_before, states = set(self.active), dict(zip(self.ids, reported.tolist(), strict=True))
        return json.dumps({"deployment": self.name, "step": self.step, "states": states, "rewards": rewards}).encode()


def main():
    for name, kind in (
        ("a plain chain", Programme),
        ("states seen on contact", Hidden),
        ("wrong and worn", Misreported),
    ):
        alone, whole = medians([(kind, 100_000)] * 2, 62, [CHAIN_ALONE, FROM_SCRATCH])
        print(
            f"With {name}: re-solving {whole[1]:.2f} s ({whole[1] / alone[1]:.2f}x), a plain step "
            f"{whole[0] / alone[0]:.2f}x, peak memory {whole[2]:.0f} against {alone[2]:.0f} MB",
            flush=True,
        )
