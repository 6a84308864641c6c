"""What is each arm owed, and how does a step's list keep that promise?

`ledger.py` counts what each arm is owed and has had, and `verdict.py` says whether its promises are kept.
`admission.py` says whether a roster's rules can be promised at all. `selection.py` turns scores into a list, and is the
place to start. It asks a *guard* which arms the promises need in this step: `deadlines.py` where there are only floors,
and `needs.py` where there are other rules too.
"""
