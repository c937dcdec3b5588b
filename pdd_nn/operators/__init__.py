"""The parts that optimizers are composed of, as functions on whole populations.

variation.py   crossover and mutation of real and integer vectors
masks.py       crossover and mutation of binary masks
rays.py        directed sampling, along rays from the box's corners
cma.py         CMA-ES, for a stack of independent strategies
analysis.py    decision variable analysis: position variables and differential grouping
dominance.py   non-dominated sorting, crowding distance and tournaments
survival.py    survival by front and crowding, and SPEA2's truncation
niching.py     survival by reference vectors
spacing.py     survival that spaces a front evenly without them
vectors.py     reference vectors, and angles to them
volume.py      hypervolume
"""
