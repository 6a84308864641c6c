"""The service's HTTP side.

A request passes `gateway`, which checks its key with `access`. Its route in `routes` reads the body with `bodies`, and
has `workers` run a command or a report of `fairrmab.deployments`. Errors become answers in `gateway` alone.
"""
