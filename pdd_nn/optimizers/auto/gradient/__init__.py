"""`auto` on a differentiable problem: gradient descent on scalarizations.

From the outermost loop to the innermost:

search.py             `GradientSearch`, which goes through the stages and interpolates between their results
schedule.py           the stages: the deadline, number of guides and scalarization of each
descent.py            the training loop of one stage, and which of its iterates are kept
scalarization.py      the smooth Tchebycheff function that makes one loss of the objectives
optimizer_state.py    one update: Adam with Prodigy's learning rate, or Rprop
soap.py               the eigenbases in which Adam scales a layer's weights
weight_decay.py       choosing the weight decay by validation
reinitialization.py   resetting the weights of dead units
"""
