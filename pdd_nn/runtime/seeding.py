"""Making the global random generators repeat, for users' code that draws mini-batches from them."""

import random
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import torch

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random, torch.Generator)
_HOST = ("cpu", "meta")
_TURN = threading.RLock()


@contextmanager
def forked_globals(device: torch.device) -> Iterator[None]:
    """Put torch's, NumPy's and Python's generators back afterwards."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    devices = [] if device.type in _HOST else [device]
    try:
        with torch.random.fork_rng(devices, device_type=device.type if devices else "cpu"):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def seed_globals(seed: int, device: torch.device) -> None:
    """Seed those generators. `seed` is below 2³²."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    (torch.default_generator.manual_seed if device.type in _HOST else torch.manual_seed)(seed)


def seed_generators(generators: Sequence[Any], seed: int) -> None:
    """Give each of these `GENERATORS` a stream of its own, which is not that of `seed_globals`."""
    seeds = np.random.SeedSequence(seed).generate_state(len(generators)).tolist()
    for generator, own in zip(generators, seeds, strict=True):
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(own).state
        elif isinstance(generator, torch.Generator):
            generator.manual_seed(own)
        else:
            generator.seed(own)


@contextmanager
def seeded_globals(seed: int, device: torch.device) -> Iterator[None]:
    """Seed them, and put them back afterwards."""
    with forked_globals(device):
        seed_globals(seed, device)
        yield


@contextmanager
def exclusive_globals(seed: int | None, device: torch.device) -> Iterator[None]:
    """`seeded_globals` for one thread at a time, since all share the generators. None only takes the turn."""
    with _TURN, nullcontext() if seed is None else seeded_globals(seed, device):
        yield
