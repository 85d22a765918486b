import numpy as np
from numpy.typing import NDArray

BIN_BITS: int

def bin_values(bins: NDArray[np.int64]) -> NDArray[np.float64]: ...
