"""The types of arrays."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

# For a kernel's arguments. Each name ends in the number of axes.
Floats1 = Annotated[Floats, "float64", 1]
Floats2 = Annotated[Floats, "float64", 2]
Floats3 = Annotated[Floats, "float64", 3]
Singles1 = Annotated[NDArray[np.float32], "float32", 1]
Singles2 = Annotated[NDArray[np.float32], "float32", 2]
Singles3 = Annotated[NDArray[np.float32], "float32", 3]
Complexes1 = Annotated[Complexes, "complex128", 1]
Complexes2 = Annotated[Complexes, "complex128", 2]
Complexes3 = Annotated[Complexes, "complex128", 3]
SingleComplexes3 = Annotated[NDArray[np.complex64], "complex64", 3]
Indices1 = Annotated[NDArray[np.int64], "int64", 1]
Indices2 = Annotated[NDArray[np.int64], "int64", 2]
