"""Dilating a mask with its voxels packed 64 to a word."""

import numpy as np

_WORD = np.dtype("<u8")


def dilate_packed(mask: np.ndarray, half_lengths: np.ndarray) -> np.ndarray:
    """Dilate by a shape that is symmetric about each axis.

    `half_lengths[i, j]` is how far the shape reaches along the last axis, i and j voxels from its
    centre, and negative where it does not reach.
    """
    n_x, n_y, n_z = mask.shape
    reach_x, reach_y, reach_z = len(half_lengths) - 1, half_lengths.shape[1] - 1, half_lengths.max()
    # Margins keep rows and planes apart, so that every move is a shift of one flat array.
    n_words, n_rows = (n_z + reach_z + 63) // 64, n_y + reach_y
    packed = np.zeros((n_x + 2 * reach_x + 2, n_rows, 8 * n_words), np.uint8)
    packed[reach_x + 1 : reach_x + 1 + n_x, :n_y, : (n_z + 7) // 8] = np.packbits(
        mask, axis=2, bitorder="little"
    )
    grown = packed.reshape(-1).view(_WORD)
    first, size = (reach_x + 1) * n_rows * n_words, n_x * n_rows * n_words
    own, result = grown[first : first + size], np.zeros(size, _WORD)
    for length in range(reach_z + 1):
        if length:
            up, down = own << 1, own >> 1
            up[1:] |= own[:-1] >> 63
            down[:-1] |= own[1:] << 63
            own |= up
            own |= down
        for i, j in np.argwhere(half_lengths == length).tolist():
            for rows in {x * n_rows + y for x in (i, -i) for y in (j, -j)}:
                result |= grown[first + rows * n_words :][:size]
    octets = result.view(np.uint8).reshape(n_x, n_rows, -1)[:, :n_y]
    return np.unpackbits(octets, axis=2, count=n_z, bitorder="little").view(bool)
