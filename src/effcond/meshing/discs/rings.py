"""The inside of one fiber: rings of patches that grow from its rim to its center."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from effcond.support.types import Array

#: The center, as a vertex.
CENTER = -1
#: In radians. No patch is this wide, so such an angle between two nodes lies beyond the walls.
OUTSIDE = 3.0


class Node(NamedTuple):
    """A vertex of the front, which moves inward along rays."""

    vertex: int
    angle: float
    level: int


def fill(angles: Array, radii: Sequence[float], step: float) -> tuple[Array, Array, Array]:
    """Fill a disc, whose rim has vertices 0, 1, … at ``angles``, with patches.

    ``radii`` are those of its layers, the outermost first. Returns the vertices (m, 4) of the
    patches, counter-clockwise and with one repeated in a triangle; their corners (m, 4, 2), as
    depth over radius and angle; and the layer (m,) of each.

    A front of nodes descends from the rim, level by level. A node drops by about the width of the
    patches beside it, but never past an interface, and leaves the front once it is deep enough for
    those two to become one. So a nip refines only its own neighborhood.
    """
    widths = np.diff(angles, append=angles[0] + 2 * math.pi)
    widths[widths > OUTSIDE] = 0
    finest = float(np.maximum(widths, np.roll(widths, 1)).min())
    depths, layers = _levels([math.log(radii[0] / r) for r in radii], finest, step)
    front = [Node(k, angle, 0) for k, angle in enumerate(angles.tolist())]
    patches: list[tuple[Node, ...]] = []
    patch_layers: list[int] = []
    count = len(front)
    for level, layer in enumerate(layers):
        floor = bisect_right(layers, layer)
        kept = _thinned(front, level, min(1.4 * step * depths[level + 1], 1.5 * step))
        moved = []
        for k, (before, after) in zip(kept, _neighbors([front[k] for k in kept]), strict=True):
            node = front[k]
            if node.level == level:
                drop = 0.9 * max(
                    w for w in (node.angle - before, after - node.angle) if w < OUTSIDE
                )
                target = bisect_right(depths, depths[level] + drop) - 1
                node = Node(count, node.angle, min(max(target, level + 1), floor))
                count += 1
            moved.append(node)
        tops, bottoms = front + [_lapped(node) for node in front[:2]], [*moved, _lapped(moved[0])]
        spans = pairwise([*kept, kept[0] + len(front)])
        for (a, b), (left, right) in zip(spans, pairwise(bottoms), strict=True):
            patches += _between(left, tops[a : b + 1], right)
        patch_layers += [layer] * (len(patches) - len(patch_layers))
        front = moved
    for left, right in pairwise([*front, _lapped(front[0])]):
        patches.append((Node(CENTER, left.angle, -1), left, right, Node(CENTER, right.angle, -1)))
    patch_layers += [len(radii) - 1] * len(front)

    table = np.array([value for patch in patches for node in patch for value in node])
    vertex, angle, levels = table.reshape(-1, 4, 3).transpose(2, 0, 1)
    depth = np.append(-np.expm1(-np.array(depths)), 1.0)[levels.astype(np.intp)]
    vertex = np.where(vertex == CENTER, count, vertex).astype(np.intp)
    inside = np.ptp(angle, axis=1) < OUTSIDE
    return vertex[inside], np.stack([depth, angle], axis=2)[inside], np.array(patch_layers)[inside]


def _levels(interfaces: list[float], finest: float, step: float) -> tuple[list[float], list[int]]:
    """Depths, as ``log(rim / radius)``, and the layer below each but the last.

    They are evenly spaced in ``log((rim + margin − radius) / radius)``: geometric toward the nips
    just outside the rim, and toward a small core.
    """
    stops = interfaces if interfaces[-1] > 0.35 else [*interfaces, 0.5]
    margin = finest / math.expm1(step)
    depths, layers = [0.0], []
    for layer, (top, bottom) in enumerate(pairwise(stops)):
        low, high = (math.log(math.expm1(depth + margin)) for depth in (top, bottom))
        count = max(1, math.ceil((high - low) / step - 0.1))
        inner = (low + (high - low) * k / count for k in range(1, count))
        depths += [*(math.log1p(math.exp(f)) - margin for f in inner), bottom]
        layers += [layer] * count
    return depths, layers


def _lapped(node: Node) -> Node:
    return Node(node.vertex, node.angle + 2 * math.pi, node.level)


def _neighbors(front: list[Node]) -> list[tuple[float, float]]:
    """The angles before and after each node."""
    angles = [node.angle for node in front]
    angles = [angles[-1] - 2 * math.pi, *angles, angles[0] + 2 * math.pi]
    return list(zip(angles, angles[2:], strict=False))


def _thinned(front: list[Node], level: int, widest: float) -> list[int]:
    """The nodes that stay. Those at ``level`` may go, crowded ones first, never two in a row."""
    merged = [after - before for before, after in _neighbors(front)]
    gone = [False] * len(front)
    for k in sorted(range(len(front)), key=lambda k: round(math.log(merged[k]), 6)):
        if merged[k] > widest:
            break
        gone[k] = front[k].level == level and not gone[k - 1] and not gone[(k + 1) % len(front)]
    return [k for k in range(len(front)) if not gone[k]]


def _between(left: Node, top: list[Node], right: Node) -> list[tuple[Node, ...]]:
    """The patches between two or three nodes of the old front and two of the new."""
    polygon = [left] * (left != top[0]) + top + [right] * (right != top[-1])
    if len(polygon) == 5:
        _, a, middle, b, _ = polygon
        if middle.angle - a.angle < b.angle - middle.angle:
            return [(left, a, middle, left), (left, middle, b, right)]
        return [(left, a, middle, right), (right, middle, b, right)]
    return [(*polygon, polygon[0])[:4]] if len(polygon) > 2 else []
