"""Structured pruning, which removes whole channels, units and heads.

groups        channels that must go together, and how a module is shrunk by them
layers        where each kind of layer keeps its channels
dependencies  which layers share channels, by Torch-Pruning's graph
trials        which of those groups can really be removed
sparsity      the channels that stay within a share of the multiplications
problem       a pruning problem that trains and scores the shrunk module
"""
