"""Reads the CSV files and workbooks that people send, and writes those that they download.

`roster.py`, `sheet.py`, `outcomes.py` and `history.py` each read one kind of file. They rest on `table.py`, which
splits any file into columns. Usual spellings are accepted, and what can be read in two ways is refused or asked about.
"""
