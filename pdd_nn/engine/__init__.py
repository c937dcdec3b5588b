"""The run loop and its parts. Start with `search.py`, which is the only file that knows them all.

- `search.py`: `Search`, the loop of ask, evaluate and tell.
- `evaluator.py`: `Evaluator`, which calls the problem, seeds it, and charges the budget.
- `gradients.py`: gradients by autograd, and what they are charged as.
- `duplicates.py`: the evaluation cache for integer problems, and the duplicate filter for optimizers.
- `termination.py`: `Termination`: the budget, the time limit, early stopping and exhaustion.
- `archive.py`: `Archive`, the good points that are kept beside the optimizer's population, or validated.
- `reevaluation.py`: the last phase of a noisy run, which measures its front again.
- `log_scale.py`: the scale on which an optimizer sees the variables that span decades.
- `history.py`: `History`, the measurements of the front that a result lists.
- `replay.py`: snapshots and replay records, from which a run resumes.
- `initial_points.py`: reading and checking the points that a run starts from.
- `limits.py`: refusing a run that is too large, before it starts.
"""
