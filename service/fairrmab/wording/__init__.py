"""Every refusal, warning, note and change that the service can tell of, worded for the API and for a page.

Code elsewhere raises a code with its facts, as in `Invalid(Message("unknown_group", name=name))`. Each topic's module
here has the sentences for its codes. `message.py` puts the two together.
"""
