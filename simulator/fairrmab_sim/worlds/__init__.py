"""Simulated worlds: what they consist of, how they move, and where they come from."""
