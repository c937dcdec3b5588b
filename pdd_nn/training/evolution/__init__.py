"""Stage 2, evolve: small networks, by a memetic search over their connections in the usual run loop.

stage         `evolve`: the budget, the rows and the optimizer
problem       size against loss, with a first population from magnitude pruning
rewire        the default optimizer, which cuts and grows connections
local_search  the training and pruning that each candidate gets as it is evaluated
"""
