"""What a search by pruning needs to know of a network that is one vector."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from torch import Tensor


class Sparsity(ABC):
    """Which of a point's variables may be removed, and what a density is a share of."""

    scale: Tensor
    """For each variable, the usual size of its layer's weights. It is 0 for those that do not learn."""
    prunable: Tensor
    """For each variable, whether it may be removed."""
    ladder: tuple[float, ...]
    """The densities to try unless the user names some, from the largest."""
    is_structured: bool = False
    """Whether variables go in whole rows and columns."""
    matrices: tuple[tuple[slice, int], ...] = ()
    """The place and the number of rows of each weight matrix."""

    def matrices_of(self, *vectors: Tensor) -> Iterator[list[Tensor]]:
        """For each matrix, a view of its part of each vector."""
        for place, n_rows in self.matrices:
            yield [vector[place].view(n_rows, -1) for vector in vectors]

    @abstractmethod
    def kept(self, saliency: Tensor, density: float) -> Tensor:
        """The variables that stay at this density, as booleans. `saliency` may be overwritten."""
