"""The web pages on which a coordinator runs a programme: the weekly list, the people, the rules and the reports.

A page says programme, person, call and week where the API says deployment, arm, activation and step. The pages hold no
script and fetch nothing from elsewhere. To read on, start at `pages.py`.
"""
