"""Keeps deployments in memory and in step with the database, and commits what commands do to them."""
