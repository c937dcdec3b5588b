"""What downloads share: the cache folder, a time-out and retries."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

TIMEOUT_SECONDS = 30.0
PAUSES_SECONDS = (1.0, 3.0)


def cache_folder() -> Path:
    import pooch

    return Path(os.environ.get("PDD_NN_CACHE") or pooch.os_cache("pdd-nn"))


def with_retries(attempt: Callable[[], T]) -> T:
    """Call `attempt` again after each OSError, of which the last one escapes."""
    for pause in PAUSES_SECONDS:
        try:
            return attempt()
        except OSError:
            time.sleep(pause)
    return attempt()
