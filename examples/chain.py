"""A programme with visits, calls and messages, as a chain of deployments. It needs no server."""

import numpy as np

import fairrmab

PEOPLE = [f"person {n}" for n in range(60)]
BUDGETS = {"visits": 3, "calls": 10, "messages": 25}  # the scarcest first


def create_chain(client):
    """The promise goes on the first, since the others see only those whom it has left."""
    settings = {"states": ["lapsed", "engaged"], "state_rewards": [0, 1], "arms": PEOPLE, "seed": 0}
    first, *others = BUDGETS
    chain = [client.create(first, budget=BUDGETS[first], max_gap=26, **settings)]
    return chain + [client.create(name, budget=BUDGETS[name], **settings) for name in others]


def decide_week(chain, week, states):
    """Each passes its list on as `unavailable`, so that nobody is contacted twice."""
    lists, taken = {}, []
    for deployment in chain:
        lists[deployment.id] = deployment.decide(states, step=week, unavailable=taken)["activate"]
        taken = taken + lists[deployment.id]
    return lists


def simulate(client, weeks=52):
    """Each week's lists, in a made-up world where a scarcer contact helps more."""
    rng, chain = np.random.default_rng(0), create_chain(client)
    engaged = rng.random(len(PEOPLE)) < 0.5
    for week in range(weeks):
        yield (lists := decide_week(chain, week, np.where(engaged, "engaged", "lapsed")))
        chances = np.where(engaged, 0.7, 0.1)
        for name, lift in zip(BUDGETS, (0.8, 0.4, 0.1), strict=True):
            chances += np.isin(PEOPLE, lists[name]) * lift * (1 - chances)
        engaged = rng.random(len(PEOPLE)) < chances


if __name__ == "__main__":
    with fairrmab.local() as client:
        *_, last = simulate(client)
        print("The last week's visits:", ", ".join(last["visits"]))
        print(
            "The most weeks without a visit:",
            max(a["longest_gap"] for a in client.deployment("visits").metrics()["arms"]),
        )
