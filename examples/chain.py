"""A programme with visits, calls and messages, as a chain of deployments. It needs no server."""

import numpy as np

import fairrmab

PEOPLE = [f"person {n}" for n in range(60)]
BUDGETS = {"visits": 3, "calls": 10, "messages": 25}  # the scarcest first
LIFTS = {"visits": 0.8, "calls": 0.4, "messages": 0.1}  # how much each helps, in the made-up world below


def create_chain(client):
    """`max_gap` is promised by the first deployment, since the others see only the people whom it did not take."""
    settings = {"states": ["lapsed", "engaged"], "state_rewards": [0, 1], "arms": PEOPLE, "seed": 0}
    first, *others = BUDGETS
    chain = [client.create(first, budget=BUDGETS[first], max_gap=26, **settings)]
    return chain + [client.create(name, budget=BUDGETS[name], **settings) for name in others]


def decide_week(chain, week, states):
    """Each deployment passes its list on as `unavailable`, so that nobody is contacted twice."""
    lists = {}
    taken = []
    for deployment in chain:
        lists[deployment.id] = deployment.decide(states, step=week, unavailable=taken)["activate"]
        taken = taken + lists[deployment.id]
    return lists


def simulate(client, weeks=52):
    """Each week's lists, in a made-up world where a scarcer contact helps more."""
    rng = np.random.default_rng(0)
    chain = create_chain(client)
    engaged = rng.random(len(PEOPLE)) < 0.5
    for week in range(weeks):
        lists = decide_week(chain, week, np.where(engaged, "engaged", "lapsed"))
        yield lists
        chances = np.where(engaged, 0.7, 0.1)
        for name, lift in LIFTS.items():
            contacted = np.isin(PEOPLE, lists[name])
            chances[contacted] += lift * (1 - chances[contacted])
        engaged = rng.random(len(PEOPLE)) < chances


if __name__ == "__main__":
    with fairrmab.local() as client:
        last = list(simulate(client))[-1]
        print("The last week's visits:", ", ".join(last["visits"]))
        arms = client.deployment("visits").metrics()["arms"]
        print("The most weeks without a visit:", max(arm["longest_gap"] for arm in arms))
