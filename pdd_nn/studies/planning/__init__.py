"""From what a user asks for to a checked plan of runs.

- `settings`: reading and validating the settings of a TOML file, of flags or of `compare`.
- `instances`: each problem with its budget and its identity.
- `plan`: an experiment for each instance and optimizer, all checked before any runs.
"""
