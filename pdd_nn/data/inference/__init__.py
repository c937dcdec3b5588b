"""Inferring what each column is for: from a `Table` to a `Dataset`.

screening.py      `build_dataset`, which calls the rest and drops unusable columns
summary_rows.py   detection of totals and other statistics at a table's foot
target.py         target inference, when no target is named
labels.py         task inference (classification or regression), and reading the target's values
identifiers.py    detection of identifier columns
missing_codes.py  detection of numbers that stand for a missing value
leakage.py        detection of columns that give the target away
roles.py          the columns of groups, times and sample weights
"""
