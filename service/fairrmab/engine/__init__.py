"""Decides which arms to activate, from what has been seen of them.

Arrays go in and arrays come out, with no HTTP, SQL or clock. Start at `learner.py`, which calls the rest.
"""
