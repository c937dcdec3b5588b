"""pymoo's algorithms as optimizers. pymoo is an extra, and is imported only when one of them is used.

- `optimizer.py`: the optimizer for an algorithm that a user has built, and what all have in common.
- `named.py`: the usual algorithms, by the names that follow `pymoo:`.
- `driver.py`: one run of an algorithm, through pymoo's ask and tell.
"""
