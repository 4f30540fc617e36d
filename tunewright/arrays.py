"""Array type names."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of floats; numpy's stubs waver between float64 and floating
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
