"""Thin routes, access, and errors mapped to HTTP once."""
