"""Types for the kernels' array arguments. `Annotated[Floats, "rows, width"]` gives the shape."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
