"""Making the global random generators repeat, for users' code that draws mini-batches from them."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


@contextmanager
def seeded_globals(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch's, NumPy's and Python's generators with `seed` (below 2³²), and put them back afterwards."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    elsewhere = [device] if device.type not in ("cpu", "meta") else []
    with torch.random.fork_rng(elsewhere, device_type=device.type if elsewhere else "cpu"):
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        (torch.manual_seed if elsewhere else torch.default_generator.manual_seed)(seed)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002
