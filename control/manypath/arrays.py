"""Names for the array types that cross module borders, and tables made of them."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

_Columns = TypeVar("_Columns", bound=tuple[Any, ...])


def stacked(tables: Sequence[_Columns]) -> _Columns:
    """One after another, of one or more named tuples whose fields are columns."""
    kind: Any = type(tables[0])
    whole: _Columns = kind(*map(np.concatenate, zip(*tables, strict=True)))
    return whole
