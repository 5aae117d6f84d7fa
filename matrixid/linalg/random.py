"""Random numbers drawn from keys, so that they do not depend on ranks or on the order of rows."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri


def mix(*parts: NDArray | int) -> NDArray:
    """One well-scrambled 64-bit key from several integer ones, by SplitMix64."""
    key = np.zeros(1, dtype=np.uint64)
    for part in parts:
        key = key + np.asarray(part).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        key = (key ^ (key >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        key = (key ^ (key >> 27)) * np.uint64(0x94D049BB133111EB)
        key ^= key >> 31
    return key


def signs(keys: NDArray, seed: int, width: int = 1) -> NDArray:
    """±1 with mean 0 and variance 1, in `width` independent columns."""
    words = np.stack([mix(seed, word, keys) for word in range(-(-width // 64))], axis=-1)
    bits = np.unpackbits(words.view(np.uint8), axis=-1, count=width)
    return 2.0 * bits - 1


def normal(keys: NDArray, seed: int) -> NDArray:
    return ndtri(((mix(seed, keys) >> 11) + 0.5) / 2**53)
