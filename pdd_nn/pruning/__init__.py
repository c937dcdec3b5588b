"""`prune`: the front of size against error for a user's own network.

- `front`: the result, with its table and the choice of a network.
- `costs`: the multiplications and the latency of a forward pass.
"""
