"""Stage 1, distill: a stacked ensemble teaches the networks.

stage               `distill`: the inputs that matter, soft targets, and synthetic rows on demand
stacking            the teacher: base learners, weighted by their out-of-fold loss
base_learner        what stacking asks of each kind
penalized_networks  small networks under L1 and L2 penalties
extra_trees         extremely randomised trees, with recursive feature elimination
gradient_boosting   boosted trees, for a number or two classes
kernel_ridge        kernel ridge regression with a learned metric
tanh_networks       dense networks fitted by Levenberg-Marquardt, for numbers
augmentation        synthetic rows near the real ones
"""
