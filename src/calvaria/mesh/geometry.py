"""Exact distances and crossings between points, segments and triangles."""

from calvaria._compute import inline, kernel
from calvaria.mesh.vectors import Triangle, Vector, along, cross, dot, minus, normal


@inline
def _squared_to_segment(point: Vector, start: Vector, end: Vector) -> float:
    span, offset = minus(end, start), minus(point, start)
    gap = along(offset, span, -min(max(dot(offset, span) / (dot(span, span) + 1e-30), 0.0), 1.0))
    return dot(gap, gap)


@kernel
def squared_to_triangle(point: Vector, triangle: Triangle) -> float:
    a, b, c = triangle
    up = normal(a, b, c)
    sides = dot(normal(a, b, point), up), dot(normal(b, c, point), up), dot(normal(c, a, point), up)
    if min(sides) > 0:
        return dot(minus(point, a), up) ** 2 / dot(up, up)
    return min(
        _squared_to_segment(point, a, b),
        _squared_to_segment(point, b, c),
        _squared_to_segment(point, c, a),
    )


@kernel
def pierces(start: Vector, end: Vector, triangle: Triangle) -> bool:
    """Whether a segment passes from one side of a triangle to the other."""
    a, b, c = triangle
    up = normal(a, b, c)
    heights = dot(minus(start, a), up), dot(minus(end, a), up)
    # Rounding must not make a segment in the triangle's own plane cross it.
    noise = 1e-9 * dot(up, up) ** 0.5
    if min(heights) > -noise or max(heights) < noise:
        return False
    span = minus(end, start)
    turns = (
        dot(normal(start, a, b), span),
        dot(normal(start, b, c), span),
        dot(normal(start, c, a), span),
    )
    return min(turns) >= 0 or max(turns) <= 0


@kernel
def squared_between_triangles(one: Triangle, other: Triangle) -> float:
    least = 1e30
    for i in range(3):
        p, p_end, q, q_end = one[i], one[(i + 1) % 3], other[i], other[(i + 1) % 3]
        if pierces(p, p_end, other) or pierces(q, q_end, one):
            return 0.0
        least = min(least, squared_to_triangle(p, other), squared_to_triangle(q, one))
        for j in range(3):
            # Two edges that pass each other are closest away from their ends.
            u, v = minus(p_end, p), minus(other[(j + 1) % 3], other[j])
            offset, across = minus(other[j], p), cross(u, v)
            size = dot(across, across)
            s, t = dot(cross(offset, v), across), dot(cross(offset, u), across)
            if size > 1e-20 and 0 < s < size and 0 < t < size:
                least = min(least, dot(offset, across) ** 2 / size)
    return least
