"""Does the policy do better than a plain rota? A holdout is a control group that finds out.

A random share of the arms is served by the rota, and the rest by the policy. These are the rota's side and the learned
side. `sides` says who is on which, `serving` shares the budget between them, and `comparison` gives the verdict.
"""
