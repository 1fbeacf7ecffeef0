"""Names for the array types that the package passes around, and one way to index ragged ones."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Indices = NDArray[np.integer]
type Mask = NDArray[np.bool_]
type Complexes = NDArray[np.inexact]  # NumPy's own annotations take many a complex product for a real one


def repeat_indices(counts: Indices) -> tuple[Indices, Indices]:
    """Repeats each index of `counts` that many times, and gives 0, 1, 2 and so on beside its repeats."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
