"""Walks over the graph of which symbol uses which, without recursion."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from cmkit.kernels.arrays import Floats

Vertex = TypeVar("Vertex", bound=Hashable)


def reachable(edges: Mapping[Vertex, Iterable[Vertex]], sources: Iterable[Vertex]) -> set[Vertex]:
    found = set(sources)
    pending = list(found)
    while pending:
        fresh = set(edges[pending.pop()]) - found
        found |= fresh
        pending += fresh
    return found


def components(edges: Mapping[Vertex, Iterable[Vertex]]) -> list[list[Vertex]]:
    """The strongly connected components, each after all that it points to (Tarjan's algorithm)."""
    found: list[list[Vertex]] = []
    stack: list[Vertex] = []
    lowest: dict[Vertex, int] = {}
    for root in edges:
        if root in lowest:
            continue
        lowest[root] = 0
        stack.append(root)
        path = [(root, 0, iter(edges[root]))]
        while path:
            vertex, depth, targets = path[-1]
            for target in targets:
                if target not in lowest:
                    lowest[target] = len(stack)
                    path.append((target, len(stack), iter(edges[target])))
                    stack.append(target)
                    break
                lowest[vertex] = min(lowest[vertex], lowest[target])
            else:
                path.pop()
                if lowest[vertex] == depth:
                    found.append(stack[depth:])
                    lowest.update(dict.fromkeys(stack[depth:], len(edges)))
                    del stack[depth:]
                else:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[vertex])
    return found


def is_cycle(component: list[Vertex], edges: Mapping[Vertex, Iterable[Vertex]]) -> bool:
    return len(component) > 1 or component[0] in edges[component[0]]


def sum_of_powers(matrix: Floats, times: Floats) -> Floats | None:
    """(I + M + M^2 + ...) @ times for a matrix without negative entries, or None if the series does not converge."""
    try:
        solved = np.linalg.solve(np.eye(len(matrix)) - matrix, np.column_stack([np.ones(len(matrix)), times]))
    except np.linalg.LinAlgError:
        return None
    converges = ((solved[:, 0] > 0) & (solved[:, 0] < 1e12)).all()
    return np.maximum(solved[:, 1:], 0).reshape(times.shape) if converges else None
