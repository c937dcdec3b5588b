"""Three nearest neighbours, for many subsets of the inputs at once."""

from collections.abc import Iterator

import numpy as np
import torch

from pdd_nn.core.tensors import Array, to_host, to_index
from pdd_nn.runtime.threads import spread

NEIGHBOURS = 3
_CPU_CHUNK, _GPU_CHUNK = 2**16, 2**26  # distances at a time: on the CPU, about what a core's cache holds
_GROUPS_AT_ONCE = 128  # whose predictions are held in memory
_LEAST_ROWS = 32  # with fewer at a time, the product would be bound by memory
_TIE = 2.0**-49  # per input and row: above float64's rounding, so that the earlier of equally near rows wins


class Neighbours:
    """Classifies the rows `asked` by the rows `known`. Both have inputs of about 0 to 1."""

    def __init__(self, known: Array, classes: Array, asked: Array, device: torch.device) -> None:
        self._classes, self._majority = classes, np.bincount(classes).argmax()
        # An input to a row. Two are added: one of zeros for padding, and one that carries the norms.
        self._known = torch.tensor(np.pad(known.T - 0.5, ((0, 2), (0, 0))), device=device).contiguous()
        self._asked = torch.tensor(np.pad(1 - 2 * asked.T, ((0, 2), (0, 0))), device=device).contiguous()
        self._asked[-1] = 1
        self._lateness = _TIE * torch.arange(len(known), dtype=torch.float64, device=device)
        self._chunk = _CPU_CHUNK if self._known.is_cpu else _GPU_CHUNK
        is_large = self._known.is_cpu and 2 * len(known) * len(asked) > self._chunk
        self._screen = _Screen(self._known.numpy(), self._asked.numpy(), classes) if is_large else None

    def predict(self, subsets: Array) -> Iterator[tuple[Array, Array]]:
        """For (n, inputs) booleans, yields some of their positions at a time, with a class for each row."""
        sizes, (n_known, n_asked) = subsets.sum(1), (self._known.shape[1], self._asked.shape[1])
        order, groups = np.argsort(-sizes, kind="stable"), []
        while len(order):
            most = self._chunk // (n_known * n_asked + int(sizes[order[0]]) * (n_known + n_asked))
            group, order = np.split(order, [max(1, most)])
            groups.append(group)

        def predicted(group: Array) -> tuple[Array, Array]:
            if self._screen is None:
                votes = self._classes[self._nearest(subsets[group], sizes[group], slice(None))]
            else:
                votes, doubtful = self._screen.votes(subsets[group[0]])
                if len(doubtful):
                    votes[..., doubtful] = self._classes[
                        self._nearest(subsets[group], sizes[group], doubtful)
                    ]
            return group, np.where(sizes[group, None] > 0, _winners(*votes), self._majority)

        for start in range(0, len(groups), _GROUPS_AT_ONCE):
            yield from spread(predicted, groups[start : start + _GROUPS_AT_ONCE], alone=self._screen is None)

    def _nearest(self, subsets: Array, sizes: Array, rows: Array | slice) -> Array:
        """(NEIGHBOURS, subsets, asked rows), by |known|² − 2·asked·known, which orders as distance does."""
        n, n_inputs = subsets.shape
        inputs = np.full((n, sizes.max() + 1), n_inputs)
        inputs[np.arange(inputs.shape[1]) < sizes[:, None]] = subsets.nonzero()[1]
        inputs[:, -1] = n_inputs + 1
        index = to_index(inputs.ravel(), self._known)
        known, asked = (
            side.index_select(0, index).unflatten(0, (n, -1)) for side in (self._known, self._asked)
        )
        known[:, -1] = known.square().sum(1).addr_(to_index(sizes, known).double(), self._lateness)
        if not known.is_cpu:
            parts = asked.mT.split(max(_LEAST_ROWS, self._chunk // (n * known.shape[2])), 1)
            found = [torch.bmm(part, known).topk(NEIGHBOURS, largest=False).indices for part in parts]
            return to_host(torch.cat(found, 1).movedim(2, 0))
        return _least(asked.mT.numpy()[:, rows], known.numpy(), NEIGHBOURS)[0]


class _Screen:
    """The votes for one subset in float32, which is twice as fast, and the rows that it leaves in doubt."""

    def __init__(self, known: Array, asked: Array, classes: Array) -> None:
        with np.errstate(over="ignore"):
            self._known, self._asked = known.astype(np.float32), asked.astype(np.float32)
        self._classes = classes

    def votes(self, subset: Array) -> tuple[Array, Array]:
        inputs = np.append(subset.nonzero()[0], len(self._known) - 1)
        known, asked = self._known[inputs], self._asked[inputs]
        known[-1] = np.einsum("ij,ij->j", known, known)
        with np.errstate(over="ignore", invalid="ignore"):  # an outlier leaves its row in doubt
            places, scores = _least(asked.T[None], known[None], NEIGHBOURS + 1)
            largest_sum = np.abs(asked).sum(0) / 2 + 2 * known[-1].max()
            is_clear = scores[-1] - scores[:-1] > (len(inputs) + 2) * np.finfo(np.float32).eps * largest_sum
        votes = self._classes[places[:-1]]
        # If the nearest two agree, it does not matter which row is third.
        return votes, np.flatnonzero(~(is_clear[2] | (is_clear[1] & (votes[0] == votes[1]))))


def _least(asked: Array, known: Array, count: int) -> tuple[Array, Array]:
    """The places and values of the least in each row of asked @ known, as (count, subsets, rows).

    A few passes of NumPy's argmin take a fraction of the time of torch's topk.
    """
    (n, n_asked), n_known = asked.shape[:2], known.shape[2]
    places, values = np.empty((count, n, n_asked), np.intp), np.empty((count, n, n_asked), known.dtype)
    # Each product copies `known` into panels first, so many inputs call for many rows at a time.
    step = max(_LEAST_ROWS, 2 * known.shape[1], 16 * _CPU_CHUNK // (n * n_known * known.itemsize))
    work = np.empty((n * min(step, n_asked), n_known), known.dtype)
    for start in range(0, n_asked, step):
        part = slice(start, min(start + step, n_asked))
        scores = work[: n * (part.stop - start)]
        np.matmul(asked[:, part], known, out=scores.reshape(n, -1, n_known))
        every_row = np.arange(len(scores))
        for k in range(count):
            at = every_row, scores.argmin(1)
            places[k, :, part], values[k, :, part] = at[1].reshape(n, -1), scores[at].reshape(n, -1)
            scores[at] = np.inf
    return places, values


def _winners(a: Array, b: Array, c: Array) -> Array:
    """The class with two of three votes, or else the lowest."""
    return np.where((a == b) | (a == c), a, np.where(b == c, b, np.minimum(np.minimum(a, b), c)))
