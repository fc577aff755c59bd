"""Names for the array types. The dimensions are a note to the reader and are not checked."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Integers = NDArray[np.int64]
Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_]
Singles = NDArray[np.float32]  # observations and actions
Array = NDArray[Any]
