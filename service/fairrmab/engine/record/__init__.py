"""What happened to each arm in each step, and the totals of it."""
