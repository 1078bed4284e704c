"""The fitted network. Each vertex reads its own ray, then confers with its neighbours.

The products are our own and not BLAS's, whose sums depend on the number of threads.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from calvaria._compute import kernel, over_rows

WEIGHTS_FILE = "weights.npz"
WIDTH, SHARED_WIDTH = 128, 64
# For each block, how many times the shared channels are averaged over neighbours.
REACHES = (1, 2, 6, 2, 1)
LEAST_SCALE_MM = 0.03

Weights = Mapping[str, np.ndarray]


class Reading(NamedTuple):
    """What one image says at each vertex. All but the step are as in `Boundary`."""

    step_mm: np.ndarray
    scale_mm: np.ndarray
    regional_scale_mm: np.ndarray
    visibility: np.ndarray


@cache
def built_in_weights() -> Weights:
    with np.load(Path(__file__).with_name(WEIGHTS_FILE)) as arrays:
        return as_weights(arrays)


def as_weights(arrays: Mapping[str, np.ndarray]) -> Weights:
    """Each layer is a matrix (inputs, outputs) and, with `_bias` after its name, a vector."""
    return {name: np.ascontiguousarray(arrays[name], np.float32) for name in arrays}


def read_rays(
    features: np.ndarray, seen: np.ndarray, rings: np.ndarray, weights: Weights
) -> Reading:
    """Run the network on (n, N_FEATURES) features of a mesh whose neighbours are `rings`.

    The vertices that are `seen` also give a summary of the whole image, which tells each vertex
    of the contrast, the noise and the blur.
    """

    def layer(name: str, inputs: np.ndarray, *, rectify: bool = True) -> np.ndarray:
        out = np.empty((len(inputs), weights[name].shape[1]), np.float32)
        floor = np.float32(0 if rectify else -1e30)
        arguments = inputs, weights[name], weights[f"{name}_bias"], floor, out
        over_rows(_multiply, -(-len(inputs) // 4), *arguments)
        return out

    first = layer("first", features)
    chosen = first[seen][:: 1 + len(first) // 4000]
    summary = layer("survey", chosen).sum(axis=0, keepdims=True, dtype=float) / max(len(chosen), 1)
    state = layer("second", first, rectify=False)
    state += layer("context", layer("summary", summary.astype(np.float32)), rectify=False)
    for block, reach in enumerate(REACHES):
        shared = np.ascontiguousarray(state[:, :SHARED_WIDTH])
        for _ in range(reach):
            shared, before = np.empty_like(shared), shared
            over_rows(_average, len(rings), before, rings, shared)
        hidden = layer(f"mix{block}", np.concatenate([state, shared], axis=1))
        state += layer(f"update{block}", hidden, rectify=False)
    step, scale, regional, visible = layer("last", state, rectify=False).T[:4].astype(float)
    scales_mm = LEAST_SCALE_MM + np.logaddexp(0, [scale, regional])
    return Reading(step, scales_mm[0], scales_mm[1], expit(visible))


@kernel
def _multiply(
    start: int,
    stop: int,
    inputs: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    floor: float,
    out: np.ndarray,
) -> None:
    """Four rows and four terms at a time, which keeps the processor's multipliers busy."""
    last_row, (n_terms, width) = len(inputs) - 1, weights.shape
    sums = np.empty((4, width), np.float32)
    s0, s1, s2, s3 = sums[0], sums[1], sums[2], sums[3]
    for group in range(start, stop):
        a, b = inputs[4 * group], inputs[min(4 * group + 1, last_row)]
        c, d = inputs[min(4 * group + 2, last_row)], inputs[min(4 * group + 3, last_row)]
        for j in range(width):
            s0[j] = s1[j] = s2[j] = s3[j] = bias[j]
        for k in range(0, n_terms - 3, 4):
            w0, w1, w2, w3 = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            a0, a1, a2, a3 = a[k], a[k + 1], a[k + 2], a[k + 3]
            b0, b1, b2, b3 = b[k], b[k + 1], b[k + 2], b[k + 3]
            c0, c1, c2, c3 = c[k], c[k + 1], c[k + 2], c[k + 3]
            d0, d1, d2, d3 = d[k], d[k + 1], d[k + 2], d[k + 3]
            for j in range(width):
                p, q, r, s = w0[j], w1[j], w2[j], w3[j]
                s0[j] = s0[j] + a0 * p + a1 * q + a2 * r + a3 * s
                s1[j] = s1[j] + b0 * p + b1 * q + b2 * r + b3 * s
                s2[j] = s2[j] + c0 * p + c1 * q + c2 * r + c3 * s
                s3[j] = s3[j] + d0 * p + d1 * q + d2 * r + d3 * s
        for row in range(4 * group, min(4 * group + 4, last_row + 1)):
            own, target = sums[row % 4], out[row]
            for k in range(n_terms - n_terms % 4, n_terms):
                term, along = inputs[row, k], weights[k]
                for j in range(width):
                    own[j] += term * along[j]
            for j in range(width):
                target[j] = max(own[j], floor)


@kernel
def _average(start: int, stop: int, values: np.ndarray, rings: np.ndarray, out: np.ndarray) -> None:
    sixth = np.float32(1 / 6)
    for vertex in range(start, stop):
        ring, own = rings[vertex], out[vertex]
        a, b, c = values[ring[0]], values[ring[1]], values[ring[2]]
        d, e, f = values[ring[3]], values[ring[4]], values[ring[5]]
        for j in range(len(own)):
            own[j] = (a[j] + b[j] + c[j] + d[j] + e[j] + f[j]) * sixth
