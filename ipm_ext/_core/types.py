"""Type aliases and machine constants."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: Real or complex entries.
Array: TypeAlias = NDArray[Any]
#: Real entries. A tangent vector in a frame is a flat one, whose dot product is the metric.
Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
#: A point or tangent vector in a space's own coordinates: an array, or a list for a product.
Point: TypeAlias = Any
#: Points along the first axis: an array, or anything with its ``len`` and indexing.
Batch: TypeAlias = Any
Operator: TypeAlias = Callable[[Vector], Vector]

EPS = float(np.finfo(np.float64).eps)
