"""Training given networks, many at once and without autograd. Nothing here knows of the stages.

layout               networks as matrices; initial weights, dead units and magnitude pruning
backprop             forward and backward passes, curvature and growth scores
single_network       the passes of one large network, in tensors that are made once
activations          the units' functions and their backward steps
losses               rows on the device, and the losses on them
adam                 the one Adam, and training with fixed connections
soap                 Adam in the eigenbasis of the gradients, for a large dense network
thresholds           a fixed first layer of steep one-input units
levenberg_marquardt  second-order steps, with pruning by optimal brain surgeon
gradual_pruning      one large network that is pruned while it learns
"""
