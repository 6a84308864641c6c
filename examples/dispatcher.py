"""Two processes hand crowd tasks to workers, one task at a time. It needs a running service: see FAIRRMAB_URL."""

import multiprocessing
import os
import random
import sys

from fairrmab.client import Client

URL = os.environ.get("FAIRRMAB_URL", "http://127.0.0.1:8000")
N_TASKS = 200
N_WORKERS = 12
IN_FLIGHT = 5  # results that a dispatcher is waiting for


def is_right(worker, rng):
    """The made-up crowd: even workers are the better ones."""
    return rng.random() < (0.9 if int(worker.split()[-1]) % 2 == 0 else 0.3)


def dispatch(name, tasks):
    """Returns each task's step and worker."""
    rng = random.Random(tasks[0])
    given = {}
    waiting = []
    with Client(URL) as client:
        crowd = client.deployment(name)

        def report(step, worker):
            crowd.feedback(step, rewards={worker: float(is_right(worker, rng))})

        for task in tasks:
            if task % 50 == 49:
                crowd.add_arms([f"worker {N_WORKERS + task // 50}"])
                crowd.retire_arm(f"worker {task // 50}")
            # With the task's own id, a dispatcher that has crashed can ask again and gets the same worker.
            decision = crowd.decide(request_id=f"task {task}")
            [worker] = decision["activate"]
            given[task] = (decision["step"], worker)
            waiting.append(given[task])
            if len(waiting) > IN_FLIGHT:
                report(*waiting.pop(rng.randrange(len(waiting))))
        for step, worker in waiting:
            report(step, worker)
    return given


def main(name):
    with Client(URL) as client:
        workers = [f"worker {n}" for n in range(N_WORKERS)]
        # Everyone gets a task in any 64, and nobody gets two of three in a row.
        crowd = client.create(name, budget=1, states=1, arms=workers, max_gap=64, min_gap=3)
        with multiprocessing.Pool(2) as pool:
            parts = pool.starmap(dispatch, [(name, range(first, N_TASKS, 2)) for first in (0, 1)])
        steps = {step for part in parts for step, _ in part.values()}
        metrics = crowd.metrics()
        print(f"{len(steps)} tasks, {metrics['total_reward']:.0f} done right, promises {metrics['verdict']}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "crowd")
