"""The contracts between problems, optimizers and the run loop, which is in `pdd_nn.engine`.

- `problem.py`: `Problem`, a box and a way to score points in it.
- `bounds.py`: checking a box, and fitting it to a dtype and to integer variables.
- `objectives.py`: reading objectives and constraints in the forms that users give them.
- `optimizer.py`: `Optimizer`, the `State` that it keeps, and the `Run` that it works with.
- `parameters.py`: `param`, for an optimizer's documented and checked parameters.
- `noise.py`: noise tables, which give optimizers large random matrices cheaply.
- `population.py`: `Batch` and `Population`, candidates before and after evaluation.
- `result.py`: `Result`, what a run returns.
- `tensors.py`: devices and dtypes, and moving numbers between the device and the host.
"""
