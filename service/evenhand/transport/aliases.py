"""Type aliases that both problems use."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IndexArray = NDArray[np.intp]
Method = Literal["newton", "dykstra"]
