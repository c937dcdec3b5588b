"""NumPy arrays, for the code that must not load torch."""

import sys
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def array_if_tensor(values: Any) -> Any:
    """A tensor's numbers on the host, from any device and any graph. Anything else stays as it is."""
    torch = sys.modules.get("torch")  # without it, there can be no tensor
    if torch is None or not isinstance(values, torch.Tensor):
        return values
    is_narrow = values.is_floating_point() and values.element_size() < 4  # NumPy has no bfloat16
    return (values.float() if is_narrow else values).numpy(force=True)
