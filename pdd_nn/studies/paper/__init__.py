"""The paper's Tables III to X as studies.

- `printed`: their cells, read from `printed.csv`, and the plans that reproduce them.
- `agreement`: how a reproduction stands beside the printed values.
"""
