"""Names for the types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Vertices: TypeAlias = NDArray[np.int32]
Offsets: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# A SciPy sparse array or matrix, or anything that NumPy reads as an array.
Matrix: TypeAlias = Any
# Whatever numpy.random.default_rng takes.
Seed: TypeAlias = Any
