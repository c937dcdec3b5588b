"""The paper's printed tables, and how a reproduction stands beside them."""
