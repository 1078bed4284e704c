"""Pieces that touch nothing else. Each makes a finite-element system singular."""

import numpy as np
from scipy import sparse

from calvaria.image.components import label_components
from calvaria.tetra.elements import volumes_mm3
from calvaria.tetra.field import LabelField

# A loose piece with less than this share of each of its tissues is a speck.
_SPECK_SHARE = 0.005


def count_bodies(field: LabelField) -> int:
    """How many pieces of the labels are no specks."""
    pieces = label_components(field.tissues > 0)
    inside = pieces > 0
    shares = _largest_shares(pieces[inside], field.tissues[inside], np.ones(inside.sum()))
    return max(1, int((shares >= _SPECK_SHARE).sum()))


def pieces_of(elements: np.ndarray, n_nodes: int) -> np.ndarray:
    """A number for each element that is the same for all that are joined through nodes."""
    ends = np.repeat(elements[:, 0], 3), elements[:, 1:].ravel()
    links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), (n_nodes, n_nodes))
    return sparse.csgraph.connected_components(links, directed=False)[1][elements[:, 0]]


def drop_specks(
    nodes_mm: np.ndarray, elements: np.ndarray, labels: np.ndarray, n_bodies: int
) -> None:
    """Make background of all but the `n_bodies` pieces that hold most of any tissue."""
    inside = np.flatnonzero(labels)
    elements = elements.take(inside, axis=0)
    pieces = pieces_of(elements, len(nodes_mm))
    shares = _largest_shares(pieces, labels[inside], volumes_mm3(nodes_mm, elements))
    labels[inside[~np.isin(pieces, np.argsort(-shares, kind="stable")[:n_bodies])]] = 0


def _largest_shares(pieces: np.ndarray, tissues: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    shares = sizes / np.bincount(tissues, sizes)[tissues]
    return sparse.coo_array((shares, (tissues, pieces))).tocsr().max(axis=0).toarray().ravel()
