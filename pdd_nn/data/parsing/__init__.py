"""Cell parsing: from text to numbers, categories, dates and missing values.

cells.py    the rules for one cell; it imports nothing, since the Python export copies its source
columns.py  a column's type and decimal mark, inferred from all its cells
dates.py    detection and parsing of dates and times
frames.py   data frames and arrays from Python, parsed by the same rules as files
"""
