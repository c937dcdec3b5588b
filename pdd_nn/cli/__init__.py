"""The `pdd-nn` command. Each command imports torch only when it runs, so that --help is quick.

- `main`: the entry point, which turns a user's mistake into one message.
- `train`, `predict`, `export`: the commands for models. `modelling` has what they share.
- `run`: one optimizer on one problem.
- `compare`, `reproduce`: the commands for studies. `studying` has what they share.
- `list`: the optimizers, problems and data sets.
- `common`: options, output and quick imports for all commands.
- `hints`: commands that are printed for the user to paste.
"""
