"""What rules, features, unseen states and a holdout add to a step, beside a plain deployment in the same run."""

import json
from contextlib import ExitStack

import numpy as np

from benchmarks.driving import Programme, Wire, memory_mb, scratch_folder
from tests.support.servers import FROM_SCRATCH, Server

GROUPS = 10


class Unanswered(Programme):
    """The gap takes half of the budget, and a fifth of the advice fails."""

    def spec(self):
        return json.dumps(json.loads(super().spec()) | {"max_gap": 20}).encode()

    def request(self):
        self.active = [arm for arm in self.active if self.rng.random() < 0.8]
        return json.dumps(json.loads(super().request()) | {"activated": self.active}).encode()


class Ruled(Unanswered):
    """Every rule besides."""

    def spec(self):
        spec = json.loads(super().spec())
        for n, arm in enumerate(spec["arms"]):
            arm["group"] = f"group {n % GROUPS}"
        share = spec["budget"] // GROUPS
        groups = [{"id": f"group {k}", "min_per_step": share // 2, "max_per_step": 2 * share} for k in range(GROUPS)]
        return json.dumps(
            spec | {"min_gap": 3, "max_gap": 26, "max_share": 0.25, "spend": "useful", "groups": groups}
        ).encode()


class Ranked(Programme):
    def request(self):
        return json.dumps(json.loads(super().request()) | {"ranked": True, "reserves": len(self.ids) // 50}).encode()


class FullLoad(Programme):
    """A plain rota would take every place."""

    def spec(self):
        return json.dumps(json.loads(super().spec()) | {"max_gap": 10}).encode()


class Featured(Programme):
    def spec(self):
        spec = json.loads(super().spec())
        for arm, row in zip(spec["arms"], self.rng.normal(size=(len(self.ids), 20)).round(3).tolist(), strict=True):
            arm["features"] = {f"x{k}": value for k, value in enumerate(row)}
        return json.dumps(spec).encode()


class Hidden(Programme):
    def request(self):
        request = json.loads(super().request())
        return json.dumps(
            request | {"states": {}, "observed": {arm: request["states"][arm] for arm in self.active}}
        ).encode()


class HeldOut(Programme):
    """`/impact` is read after every step."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.readings = []

    def spec(self):
        return json.dumps(json.loads(super().spec()) | {"holdout": 0.2}).encode()

    def decide(self, wire):
        result = super().decide(wire)
        self.readings.append(wire.send(f"/deployments/{self.name}/impact")[0])
        return result


def medians(kinds, steps, programs=()):
    """Of each kind's plain and re-solving steps in the second half of the run, and its server's peak memory."""
    with scratch_folder() as folder, ExitStack() as stack:
        programs = programs or [FROM_SCRATCH] * len(kinds)
        servers = [stack.enter_context(Server(folder / str(n), program=one)) for n, one in enumerate(programs)]
        runs = [
            (kind("bench", n_arms), Wire(server), []) for (kind, n_arms), server in zip(kinds, servers, strict=True)
        ]
        for programme, wire, _ in runs:
            wire.send("/deployments", programme.spec())
        for _ in range(steps):
            for programme, wire, rows in runs:
                seconds, answer = programme.decide(wire)
                rows.append((seconds, answer["replanned"]))
        halves = (np.array(rows[steps // 2 :]).T for *_, rows in runs)
        return [
            (np.median(seconds[solved == 0]), np.median(seconds[solved == 1]), memory_mb(server), programme)
            for (seconds, solved), server, (programme, *_) in zip(halves, servers, runs, strict=True)
        ]


def main():
    kinds = [(kind, 100_000) for kind in (Programme, Ranked, FullLoad, Unanswered)]
    plain, ranked, full, unanswered = medians(kinds, steps=50)
    print(f"With a max_gap and failing tries, a step takes {unanswered[0] / plain[0]:.2f}x a plain one")
    print(
        f"A ranked list with reserves takes {ranked[0] / plain[0]:.2f}x a plain step, and a max_gap at full load "
        f"{full[0] / plain[0]:.2f}x"
    )
    kinds = [(Programme, 100_000), (Ruled, 100_000), (Ruled, 10_000), (Featured, 100_000), (Hidden, 100_000)]
    plain, ruled, tenth, *others, held = medians([*kinds, (HeldOut, 100_000)], steps=50)
    print(
        f"A plain step at 100,000 arms: {plain[0] * 1e3:.0f} ms; with every rule {ruled[0] / plain[0]:.2f}x that, "
        f"and {ruled[0] / tenth[0]:.1f}x that of 10,000 arms with every rule"
    )
    print(f"A step that re-solves: {plain[1]:.2f} s, peak memory {plain[2]:.0f} MB")
    for name, (_, solving, peak, _) in zip(
        ("every rule", "20 features", "states seen on contact"), (ruled, *others), strict=True
    ):
        print(f"  with {name}: {solving / plain[1]:.2f}x, peak memory {peak:.0f} MB")
    early, late = (np.median(part) / plain[0] for part in (held[3].readings[2:12], held[3].readings[-10:]))
    print(
        f"With a holdout a plain step takes {held[0] / plain[0]:.2f}x; /impact {early:.2f}x at first, and {late:.2f}x "
        f"at the end"
    )
