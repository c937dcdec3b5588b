"""What an optimizer may know about a problem: a box, and a way to score points in it."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import as_matrix, resolve_device, resolve_dtype, to_host
from pdd_nn.errors import InputError, whole_number

_USUAL_POP_SIZE, _LEAST_POP_SIZE = 100, 8
_POPULATION_NUMBERS = 2**24  # an iteration holds about ten populations


class Evaluation(NamedTuple):
    F: Tensor
    """Objectives, (n, n_obj)."""
    G: Tensor | None = None
    """Constraints, (n, n_constr). A point is feasible where all are <= 0."""
    X: Tensor | None = None
    """The points that were really scored, from a problem that improves what it is given."""


class Problem:
    """Minimise `n_obj` objectives over the box [lower, upper].

    Subclasses define `objectives`, or `assess` if they have constraints or change the points. The class
    itself is enough for ask and tell, where the caller evaluates.
    """

    name = "problem"
    clips = True
    """Whether points are clipped to the box before they are scored. If not, the box only sets a scale."""
    differentiable = False
    """Whether autograd can follow `traced` from the points to the objectives."""
    most_traced: int | None = None
    """The most points that `traced` takes at once, if memory sets a limit."""
    noisy = False
    """Whether a point's values vary from call to call. If so, a run ends by measuring its front again."""
    initial: Tensor | None = None
    """Points that every search should start from, (n, n_var)."""
    paper_units = False
    """Whether the variables have the units for which the paper chose PDD's diffusion width."""
    uses_autograd = True
    """False lets `minimize` run in torch's inference mode, where each small operation costs less."""
    metric = "igd"
    """The metric that suits `pareto_front`: "igd", or "hv" if that is only a reference point."""

    def __init__(
        self,
        lower: Any,
        upper: Any,
        n_obj: int,
        *,
        dtype: str | torch.dtype = torch.float32,
        device: str | torch.device = "cpu",
    ) -> None:
        self.n_obj = whole_number("n_obj", n_obj, 2)
        self.dtype, self.device = resolve_dtype(dtype), resolve_device(device)
        if self.device.type == "mps" and self.dtype == torch.float64:
            raise InputError("device 'mps' has no float64; use float32 or another device")
        box = _checked_box(lower, upper, self.dtype)
        self.n_var = box.shape[1]
        self.lower, self.upper = box.to(self.device)
        self.host_lower, self.host_upper = as_matrix(box)

    def objectives(self, X: Tensor) -> Tensor:
        """(n, n_var) -> (n, n_obj), for points that are checked and clipped. Must not change X."""
        raise InputError(f"{self.name} has bounds but no objectives; evaluate it yourself with ask and tell")

    def assess(self, X: Tensor) -> Evaluation:
        """All that the run loop learns from evaluating X."""
        return Evaluation(self.objectives(X))

    def traced(self, X: Tensor) -> Evaluation:
        """`assess` with autograd's graph kept, for a `differentiable` problem. Rows must not interact."""
        return self.assess(X)

    def evaluate(self, X: Any) -> Tensor:
        """The objectives of each row of X: (n, n_var) -> (n, n_obj). No gradient flows through."""
        X = torch.as_tensor(X, dtype=self.dtype, device=self.device).detach()
        if X.ndim != 2 or X.shape[1] != self.n_var:
            raise InputError(f"{self.name} takes points of shape (n, {self.n_var}), not {tuple(X.shape)}")
        return self.assess(X.clamp(self.lower, self.upper) if self.clips else X).F

    def sample(self, n: int, rng: np.random.Generator) -> Tensor:
        """`n` points for a first population."""
        shares = torch.from_numpy(rng.random((n, self.n_var), dtype=np.float32)).to(self.lower)
        return shares.mul_(self.upper - self.lower).add_(self.lower)

    def default_pop_size(self) -> int:
        """100, or fewer where the vectors are so long that 100 would strain the memory."""
        return min(_USUAL_POP_SIZE, max(_LEAST_POP_SIZE, _POPULATION_NUMBERS // self.n_var))

    def pareto_front(self) -> Tensor | None:
        """The reference front as a float64 tensor on the CPU, or None if it is unknown."""
        return None

    def identity(self) -> dict[str, Any]:
        """JSON values that tell this problem from another. Checkpoints and studies compare them."""
        return {"name": self.name, "n_obj": self.n_obj, "n_var": self.n_var, "dtype": str(self.dtype)[6:]}

    def __repr__(self) -> str:
        return f"<{self.name}: {self.n_obj} objectives, {self.n_var} variables>"


def _checked_box(lower: Any, upper: Any, dtype: torch.dtype) -> Tensor:
    try:
        box = np.stack(np.broadcast_arrays(as_matrix(lower), as_matrix(upper)))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"lower and upper must be numbers, as many of one as of the other: {error}"
        ) from None
    if box.ndim != 2 or box.size == 0:
        raise InputError(f"bounds must have one entry per variable, not the shape {box.shape[1:]}")
    rounded = torch.from_numpy(box).to(dtype)
    faults = {
        "are not finite": ~to_host((rounded[1] - rounded[0]).isfinite()),
        "are reversed": box[0] > box[1],
    }
    for fault, where in faults.items():
        if where.any():
            j = int(where.argmax())
            raise InputError(f"the bounds of variable {j} {fault}: lower {box[0, j]:g}, upper {box[1, j]:g}")
    return rounded
