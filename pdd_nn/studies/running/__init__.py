"""Carrying out a plan, here or on a cluster, and storing each run."""
