"""How long people wait, and how soon dead numbers are named, over many trials."""

import numpy as np

from fairrmab.engine.floors import ledger
from fairrmab_sim.baselines import policy_named
from fairrmab_sim.running.local import LocalAdviser
from fairrmab_sim.running.trial import Seeds, run_trial
from fairrmab_sim.worlds.field import FIELD_SCENARIOS

SEED, TRIALS = 3, 20


def watched(name, seeds, look):
    """The world, and what `look` sees in the record of fair-plus at each checkpoint. Up to 160 steps, that is each."""
    world, seen = FIELD_SCENARIOS[name](seeds.stream("world")), []
    adviser = LocalAdviser(world, policy_named("fair-plus", seeds.stream("baseline")), seeds.policy)
    run_trial(world, adviser, seeds, lambda _: seen.append(look(adviser.learner.record)))
    return world, np.array(seen)


def longest_wait(seeds):
    """The most steps from one call to the next."""
    return watched("full-load", seeds, lambda record: ledger.longest_gaps(record.ledger))[1].max() + 1


def end_of_the_outage(seeds):
    """The step in which the last of those who were cut off is reached."""
    world, advised = watched("outage", seeds, lambda record: record.latest.actions.copy())
    ends = world.outages[:, 1].max()
    later = advised[ends:, world.outages[:, 1] > 0]
    return ends + np.where(later.any(axis=0), later.argmax(axis=0), len(later)).max()


def ever_named(seeds):
    """The shares of dead and of live numbers that were unreachable at any step of the first four periods."""
    world, named = watched("dead-numbers", seeds, lambda record: record.unreachable)
    ever = named[: round(4 / world.min_share[0])].any(axis=0)
    return ever[world.reach == 0].mean(), ever[world.reach > 0].mean()


def main():
    trials = [Seeds(SEED, n) for n in range(TRIALS)]
    print(f"full-load: at most {max(map(longest_wait, trials))} steps from one call to the next")
    print(f"outage: all are reached by step {max(map(end_of_the_outage, trials))}")
    dead, live = np.array([ever_named(seeds) for seeds in trials]).T
    print(
        f"dead-numbers: {dead.mean():.1%} of the dead are named (at least {dead.min():.0%} in a trial), "
        f"and {live.mean():.2%} of the live (at most {live.max():.2%})"
    )


if __name__ == "__main__":
    main()
