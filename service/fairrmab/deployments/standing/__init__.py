"""How a deployment stands, frozen for its readers."""
