"""Stage 3, prune: large networks.

stage         `prune`: which architectures are tried, and the sizes that the best is pruned to
plan          their rows, steps and recipes
split_points  where a layer of thresholds gets its units
"""
