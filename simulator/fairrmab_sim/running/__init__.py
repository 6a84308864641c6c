"""Plays policies in worlds, in-process or through a service.

In a `trial`, a `reporter` tells an adviser what the world did, and carries out its advice. The adviser is the engine
(`local`), a service (`remote`) or a user's class (`own_policy`). The `runner` repeats trials and sums them up.
"""
