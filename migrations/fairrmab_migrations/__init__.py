"""Brings a database of any release up to today's. No other code knows an older format.

`versions` has the changes to the tables. Once they have run, `deployments.py` rewrites each older deployment.
"""
