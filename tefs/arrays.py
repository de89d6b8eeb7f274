"""Names for the array types in signatures."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# For fields that are read back from JSON.
StoredFloats = Annotated[Floats, PlainValidator(lambda lists: np.array(lists, dtype=float))]
StoredInts = Annotated[Ints, PlainValidator(lambda lists: np.array(lists, dtype=np.int64))]
