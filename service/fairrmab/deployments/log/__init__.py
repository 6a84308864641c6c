"""The events of a deployment: how they are stored, read back as steps, and played into a deployment."""
