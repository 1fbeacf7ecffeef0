"""Names for the array types that the package passes around."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Indices = NDArray[np.integer]
type Mask = NDArray[np.bool_]
type Complexes = NDArray[np.inexact]  # NumPy's own annotations take many a complex product for a real one
