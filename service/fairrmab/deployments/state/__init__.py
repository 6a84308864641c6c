"""What a deployment is in memory: its settings, the names of its arms, and its learner."""
