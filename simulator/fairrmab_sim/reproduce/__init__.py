"""The paper's experiments, from trials to a report."""
