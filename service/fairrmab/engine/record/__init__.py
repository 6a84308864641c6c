"""What happened to each arm in each step, and the totals of it.

A `Row` is one step. A `Record` holds the latest row and the totals. `Evidence` is the part that models learn from.
"""
