"""Derivative-free local search, which converges a few points, the guides, on a black box.

guides.py               the guides: their weighted sums, first points and restarts
finite_differences.py   evaluating points around the guides, and the derivatives that these give
line_search.py          the usual iteration: finite differences, then the best of several trial steps
lbfgs.py                the quasi-Newton direction among those steps
basin_hopping.py        the iteration that takes converged guides to better local minima
"""
