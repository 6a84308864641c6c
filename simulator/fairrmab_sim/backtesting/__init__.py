"""Scores policies on a programme's own log, in which the actions were drawn at random."""
