"""Finds the entries of some rows by narrowing down the blocks of columns that move them.

It asks only whether a product is zero in a row, which even a noisy difference answers well.
"""

from itertools import count

import numpy as np

from .colouring import by_columns, first_fit, long_rows, split
from .probes import Probes, TooDense

_PARTS = 4  # of a block: as few products as halving takes, and half the colourings


def search(
    probes: Probes, rows: np.ndarray, columns: np.ndarray, floor: np.ndarray, most: int
) -> np.ndarray:
    """The keys of the entries above each row's `floor`, unless they need over `most` colours."""
    n, found = probes.shape[1], []
    levels = next(k for k in count(1) if _PARTS**k >= columns.size)
    i, block = rows, np.zeros_like(rows)  # row i has an entry in this block
    for level in range(levels, 0, -1):
        counts = np.bincount(i)
        alone = long_rows(counts, _PARTS * level) & (probes.transposed is not None)
        if max(alone.sum(), counts[~alone].max(initial=0)) > most:
            raise TooDense
        for row in np.flatnonzero(alone):
            found.append(row * n + np.flatnonzero(abs(probes.row(row)) > floor[row]))
        i, block = i[~alone[i]], block[~alone[i]]
        if not i.size:
            break
        part = np.arange(columns.size) // _PARTS ** (level - 1)
        matrix = by_columns(i, block, (int(i.max()) + 1, int(part[-1]) // _PARTS + 1))
        i, block = _narrow(probes, i, block, first_fit(matrix, matrix), part, columns, floor)
    return np.concatenate([*found, i * n + columns[block]])


def _narrow(
    probes: Probes,
    i: np.ndarray,
    block: np.ndarray,
    colours: np.ndarray,
    part: np.ndarray,
    columns: np.ndarray,
    floor: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Replace each pair of a row and a block by the parts of the block that move the row."""
    used = int(colours.max()) + 1
    groups = split(colours[part // _PARTS] * _PARTS + part % _PARTS, used * _PARTS)
    weights, rows, parts = probes.weights(columns.size), [], []
    for colour, pairs in enumerate(split(colours[block], used)):
        at, first = i[pairs], block[pairs] * _PARTS
        least = floor[at]
        for k, group in enumerate(groups[colour * _PARTS : (colour + 1) * _PARTS]):
            if group.size:
                moved = abs(probes.columns(columns[group], weights[group])[at]) > least
                moved &= first + k <= part[-1]  # the last block may be short
                rows.append(at[moved])
                parts.append(first[moved] + k)
    return np.concatenate(rows), np.concatenate(parts)
