"""Reads the CSV files and workbooks that people send, and writes those that they download.

`roster.py`, `sheet.py` and `history.py` each declare their kinds of file, and convert their cells. For all of them,
`table.py` splits a file into columns, `suggesting.py` says which holds what, and `bars.py` whom it says not to call.
Usual spellings are accepted, and what can be read in two ways is asked about.
"""
