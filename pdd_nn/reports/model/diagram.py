"""Where the nodes and edges of a network's drawing go. The report's template turns them into SVG."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from rich.cells import cell_len

from pdd_nn.arrays import Array
from pdd_nn.models.network import Network
from pdd_nn.reports.document import printable

MOST_NODES = 26
"""In one layer. Past this, only the most strongly connected are drawn."""
MOST_EDGES = 300
_WIDTH, _MIN_HEIGHT, _ROW_HEIGHT, _LETTER_WIDTH = 560, 250, 19, 7.2

Place = tuple[int, int]
"""A node's layer, the inputs being layer 0, and its index there."""


class Node(NamedTuple):
    x: float
    y: float
    kind: str
    name: str
    short_name: str
    bias: float


class Edge(NamedTuple):
    start: Node
    end: Node
    weight: float
    strength: float
    """From 0 to 1."""
    skips_units: bool


@dataclass(frozen=True)
class Diagram:
    width: float
    height: float
    nodes: list[Node]
    edges: list[Edge]
    all_nodes: int
    """In the network, drawn or not."""
    all_edges: int


def shortened(text: str, most: int) -> str:
    text = printable(text)
    return text if len(text) <= most else text[: most // 2] + "…" + text[-((most - 1) // 2) :]


def lay_out(network: Network, input_names: Sequence[str], output_names: Sequence[str]) -> Diagram:
    """`input_names` are those of the inputs that the network reads."""
    last = len(network.layers)
    names = [
        list(input_names),
        *([""] * len(layer.bias) for layer in network.layers[:-1]),
        list(output_names),
    ]
    matrices = {(depth, depth + 1): layer.weight for depth, layer in enumerate(network.layers)}
    if network.direct is not None:
        matrices[0, last] = network.direct
    loads = [np.zeros(len(layer)) for layer in names]
    for (before, after), matrix in matrices.items():
        loads[before] += np.abs(matrix).sum(0)
        loads[after] += np.abs(matrix).sum(1)
    shown = [np.argsort(-load, kind="stable")[:MOST_NODES].tolist() for load in loads]
    shown[last].sort()
    connections = sorted(_connections(matrices, shown), key=lambda link: abs(link[2]))[-MOST_EDGES:]

    height = max(_MIN_HEIGHT, _ROW_HEIGHT * max(map(len, shown)))
    left, right = (
        24 + _LETTER_WIDTH * max((cell_len(shortened(name, 26)) for name in names[depth]), default=0)
        for depth in (0, last)
    )
    width = max(_WIDTH, left + right + 100 * last)
    nodes: dict[Place, Node] = {}
    for depth, indices in enumerate(shown):
        kind = "input" if depth == 0 else "output" if depth == last else "unit"
        if kind == "unit":  # level with what it reads, so that fewer edges cross
            indices.sort(key=lambda index: _level_of_sources((depth, index), connections, nodes))
        for rank, index in enumerate(indices):
            x, y = left + (width - left - right) * depth / last, height * (rank + 0.5) / len(indices)
            name, bias = names[depth][index], float(network.layers[depth - 1].bias[index]) if depth else 0.0
            nodes[depth, index] = Node(round(x, 1), round(y, 1), kind, name, shortened(name, 26), bias)

    largest = max((abs(weight) for *_, weight in connections), default=1.0)
    edges = [
        Edge(nodes[start], nodes[end], weight, (abs(weight) / largest) ** 0.6, end[0] - start[0] > 1)
        for start, end, weight in connections
    ]
    all_edges = sum(map(np.count_nonzero, matrices.values()))
    return Diagram(width, height, list(nodes.values()), edges, sum(map(len, names)), int(all_edges))


def _connections(
    matrices: dict[tuple[int, int], Array], shown: list[list[int]]
) -> Iterator[tuple[Place, Place, float]]:
    for (before, after), matrix in matrices.items():
        for row, column in product(shown[after], shown[before]):
            if weight := float(matrix[row, column]):
                yield (before, column), (after, row), weight


def _level_of_sources(
    place: Place, connections: list[tuple[Place, Place, float]], nodes: dict[Place, Node]
) -> float:
    levels = [nodes[start].y for start, end, _ in connections if end == place and start in nodes]
    return sum(levels) / max(len(levels), 1)
