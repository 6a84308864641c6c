"""Simulated worlds, baselines and experiments. Use it through the `fairrmab-sim` command; the modules are internal."""
