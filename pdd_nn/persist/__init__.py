"""Saving a run, and resuming it only if it is the same run.

- `checkpoint.py`: the file's format, when it is written, and the checks before a run resumes from it.
- `serialization.py`: states as JSON and arrays, with no pickles. `stored_as` keeps a renamed record readable.
- `fingerprint.py`: digests of a problem's code and data, by which checkpoints and studies recognise it.
"""
