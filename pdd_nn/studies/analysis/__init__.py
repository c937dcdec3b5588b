"""From stored runs to means, signs and ranks.

- `results`: reads a study's folder. `load_study` is here.
- `legacy_hv`: recomputes the HV that earlier formats stored under another convention.
- `summary`: a row of statistics for each cell.
- `rank_tests`: Wilcoxon's rank-sum test, Holm's correction and Friedman's ranks.
"""
