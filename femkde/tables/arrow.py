"""Move values between Arrow and NumPy or Python, without loading pandas.

Wherever pandas is installed, pyarrow imports it on the first call of `pa.array`, `pa.scalar` or `to_numpy`, only to
ask whether the values are of pandas' types. It does so too when a compute function, `filter`, `take` or `fill_null` is
given anything but an Arrow value. That import takes longer than a small estimate. These functions read and write the
arrays' buffers instead, in the layout that the Arrow columnar format specifies.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array


def to_floats(column: pa.Array) -> Array:
    """Return a column of numbers as floats (n,), with NaN for null. The result may be a read-only view."""
    floats = column.cast(pa.float64(), safe=False)
    if floats.null_count:
        floats = floats.fill_null(from_numpy(np.array([np.nan]))[0])
    return _values_of(floats, np.float64)


def to_integers(column: pa.Array) -> Array:
    """Return a column of integers (n,) that has no null. The result is a read-only view."""
    if column.null_count:
        raise ValueError("Integers have no value that can stand for null.")
    return _values_of(column, np.dtype(str(column.type)).type)


def to_mask(column: pa.Array) -> Array:
    """Return a column of booleans as an array (n,), with False for null."""
    if column.null_count:
        column = column.fill_null(from_numpy(np.array([False]))[0])
    # Arrow keeps a boolean in one bit, and NumPy in one byte.
    return _values_of(column.cast(pa.uint8()), np.uint8).astype(bool)


def from_numpy(values: Array, null: Array | None = None) -> pa.Array:
    """Return numbers or booleans (n,) as a column, which is null wherever `null` (n,) is true."""
    if values.ndim != 1:
        raise ValueError(f"A column has one dimension, not the shape {values.shape}.")
    values = values.astype(values.dtype.newbyteorder("="), copy=False)  # Arrow reads the bytes in the machine's order
    validity = None
    if null is not None and null.any():
        validity = _bitmap(~null)
    data = _bitmap(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [validity, data])


def from_texts(texts: Sequence[str | None]) -> pa.Array:
    """Return strings as a column, with null for None."""
    validity = None
    if None in texts:
        validity = _bitmap(np.array([text is not None for text in texts]))
    encoded = [text.encode() if text else b"" for text in texts]
    offsets = np.zeros(len(encoded) + 1, np.int64)
    offsets[1:] = np.fromiter(map(len, encoded), np.int64, len(encoded)).cumsum()
    buffers = [validity, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers).cast(pa.string())


def text_scalar(text: str) -> pa.Scalar:
    """Return a string as an argument for Arrow's compute functions."""
    return from_texts([text])[0]


def _values_of(column: pa.Array, dtype: type[np.generic]) -> Array:
    """Return a read-only view of the values in a column of fixed width."""
    if not len(column):
        return np.empty(0, dtype)
    _validity, data = column.buffers()
    values = np.frombuffer(data, dtype, count=column.offset + len(column))[column.offset :]
    values.flags.writeable = False  # the column may share them with the caller's own array
    return values


def _bitmap(flags: Array) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
