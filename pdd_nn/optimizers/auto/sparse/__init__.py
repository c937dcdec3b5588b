"""`auto` on a sparse problem: a search over which variables are zero.

search.py              `SparseSearch`, which alternates generations with local search
variation.py           the mating pool and the six variation operators
mutation.py            adding, dropping and perturbing single variables
coordinate_search.py   local search by such mutations of one guide
momentum.py            local search by Nesterov's momentum, where evaluating a point improves it
evaluation.py          the evaluations of one iteration, and success counts for each variable
"""
