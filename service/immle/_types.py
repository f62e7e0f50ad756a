"""Names for the array types."""

from collections import namedtuple
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
SingleArray = NDArray[np.float32]
SingleComplexArray = NDArray[np.complex64]
Family = Literal["k", "t", "gaussian"]


def record(*fields: Any) -> np.dtype[Any]:
    """Return the type of a record whose fields are attributes, in Python as in a kernel."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


def reader_of(kind: np.dtype[Any], *names: str) -> Callable[[Any, IntArray], list[Any]]:
    """Return what turns chosen records into named tuples of some fields, which Python reads far faster."""
    part: Any = kind[list(names)]
    row: Any = namedtuple("row", names)  # type: ignore[misc]
    return lambda records, indices: list(map(row._make, _raw(records).take(indices).view(part).tolist()))


def joined(parts: Sequence[Any]) -> Any:
    """Return arrays of records as one."""
    return parts[0] if len(parts) == 1 else np.concatenate([*map(_raw, parts)]).view(parts[0].dtype)


def _raw(records: Any) -> Any:
    """Return records as bytes, which NumPy copies at once and not field by field."""
    return records.view(f"V{records.itemsize}")


def records_of(table: FloatArray, kind: np.dtype[Any]) -> Any:
    """Return the rows of a table as records of floats. Stored state holds only such plain tables."""
    return np.ascontiguousarray(table, float).reshape(-1).view(kind)


def table_of(records: Any) -> FloatArray:
    """Undo `records_of`."""
    return np.asarray(records.view(float).reshape(-1, records.itemsize // 8))
