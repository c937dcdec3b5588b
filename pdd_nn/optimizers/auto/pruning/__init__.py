"""A front of size against error for a network, by gradual pruning.

search      the probes that choose the rate, and the attempts at each density
trajectory  one network that learns by AdamW while its mask shrinks
muon        the step for the matrices of structured pruning
ladder      the densities, their shares of the budget, and the networks found
"""
