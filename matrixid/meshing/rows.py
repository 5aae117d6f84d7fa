"""Set operations on the rows of integer arrays. Sorting columns beats `np.unique(axis=0)`."""

import numpy as np
from numpy.typing import NDArray


def label_rows(rows: NDArray) -> tuple[NDArray, NDArray]:
    """Where each distinct row first occurs, and for each row the number of its distinct row."""
    keys = _packed(rows)
    order = np.lexsort(keys[::-1])
    ordered = keys[:, order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = np.cumsum(new) - 1
    return order[new], labels


def _packed(rows: NDArray) -> NDArray:
    """Columns that sort as those of the rows do: as few as 63 bits allow, for speed."""
    if rows.dtype.kind != "i" or not len(rows):
        return rows.T
    digits = rows.astype(np.int64).T - rows.min()
    bits = max(int(digits.max()).bit_length(), 1)
    keys = []
    for start in range(0, len(digits), 63 // bits):
        key, *others = digits[start : start + 63 // bits]
        for other in others:
            key = key << bits | other
        keys.append(key)
    return np.array(keys)


def find_rows(table: NDArray, wanted: NDArray) -> NDArray:
    """The row of `table` with the same entries as each wanted row in any order, or −1."""
    first, labels = label_rows(np.sort(np.concatenate([table, wanted]), axis=1))
    found = first[labels[len(table) :]]
    return np.where(found < len(table), found, -1)


def find_numbers(table: NDArray, wanted: NDArray) -> NDArray:
    """The position in `table` of each wanted number, or −1."""
    if not len(table):
        return np.full(np.shape(wanted), -1)
    order = np.argsort(table, kind="stable")
    found = order[np.searchsorted(table[order], wanted).clip(max=len(table) - 1)]
    return np.where(table[found] == wanted, found, -1)


def positions_by_value(values: NDArray) -> dict:
    """The positions at which each distinct value stands, in rising order of value."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts[1:]), strict=False))
