"""From stored runs to means, signs and ranks.

- `results`: reads a study's folder. `load_study` is here.
- `summary`: a row of statistics for each cell.
- `rank_tests`: Wilcoxon's rank-sum test, Holm's correction and Friedman's ranks.
"""
