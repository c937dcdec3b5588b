"""The name for a NumPy array, kept apart so that using it does not load torch."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
