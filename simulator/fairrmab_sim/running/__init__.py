"""Plays policies in worlds, in-process or through a service."""
