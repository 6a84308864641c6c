"""Who can ring whom? `crews.py` says which callers serve each arm, and `room.py` which lists they can work through.

`ahead.py` brings calls forward where callers will be away or too busy, and `dealing.py` gives each arm a caller.
`shifts.py` puts them together for one step.
"""
