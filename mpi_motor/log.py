"""A run's log of one quantity, and a recording's frames, which act like arrays but stay on disk."""

import math
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

_PIECE = 2**20


class Source(Protocol):
    def dataset(self, path: str) -> Any: ...


class Log(NDArrayOperatorsMixin):
    """One run's values of one quantity: a read-only array that is read from disk only as far as it is used.

    Indexing, and `sum`, `mean`, `var`, `std`, `min` and `max`, read it in pieces. Arithmetic, numpy's functions and
    an array's other methods read all of it, and give plain arrays.
    """

    ndim, dtype = 1, np.dtype(np.float64)

    def __init__(self, source: Source, path: str, span: range, row: tuple[int, ...] = ()) -> None:
        self._source, self._path, self._span, self._row = source, path, span, row

    def __len__(self) -> int:
        return len(self._span)

    @property
    def size(self) -> int:
        return len(self)

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return self._slice(self._span[index])
        if isinstance(index, int | np.integer):
            return float(self._source.dataset(self._path)[*self._row, self._span[index]])
        picks = None if isinstance(index, tuple) else np.asarray(index)
        if picks is not None and picks.dtype == bool and picks.shape == self.shape:
            starts = range(0, len(self), _PIECE)
            return np.concatenate([self[:0], *(self[at : at + _PIECE][picks[at : at + _PIECE]] for at in starts)])
        if picks is not None and picks.dtype.kind in "iu" and picks.size:
            return self._gather(picks)
        return self[:][index]

    def _slice(self, span: range) -> NDArray[np.float64]:
        dataset = self._source.dataset(self._path)
        if not span:
            return np.empty(0)
        low, high = sorted((span[0], span[-1]))
        return np.asarray(dataset[*self._row, low : high + 1 : abs(span.step)], np.float64)[
            :: 1 if span.step > 0 else -1
        ]

    def _gather(self, picks: NDArray[Any]) -> NDArray[np.float64]:
        if picks.min() < -len(self) or picks.max() >= len(self):
            raise IndexError(f"an index is out of bounds for a log of {len(self):,} values")
        pieces, places = np.divmod(picks.astype(np.int64) % len(self), _PIECE)
        values = np.empty(picks.shape)
        for piece in np.unique(pieces):
            values[pieces == piece] = self[piece * _PIECE : (piece + 1) * _PIECE][places[pieces == piece]]
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _on_arrays(ufunc, method, inputs, options)

    def __getattr__(self, name: str) -> Any:
        return _of_array(self, name)

    def __iter__(self) -> Iterator[float]:
        return (value for chunk in self.chunks() for value in chunk.tolist())

    def chunks(self, size: int = _PIECE) -> Iterator[NDArray[np.float64]]:
        """Give the log piece by piece, for one that does not fit in memory."""
        return (self[start : start + size] for start in range(0, len(self), size))

    def _in_pieces(self, axis: int | None, options: dict[str, Any]) -> bool:
        """Tell whether a reduction is a plain one. np.mean(log) and the like pass options that are None."""
        return len(self) > _PIECE and axis in (None, 0, -1) and all(value is None for value in options.values())

    def _reduce(self, name: str, axis: int | None, options: dict[str, Any]) -> Any:
        if self._in_pieces(axis, options):
            return getattr(np, name)([getattr(chunk, name)() for chunk in self.chunks()])
        return getattr(self[:], name)(axis, **options)

    def sum(self, axis: int | None = None, **options: Any) -> Any:
        return self._reduce("sum", axis, options)

    def min(self, axis: int | None = None, **options: Any) -> Any:
        return self._reduce("min", axis, options)

    def max(self, axis: int | None = None, **options: Any) -> Any:
        return self._reduce("max", axis, options)

    def mean(self, axis: int | None = None, **options: Any) -> Any:
        return self.sum() / len(self) if self._in_pieces(axis, options) else self[:].mean(axis, **options)

    def var(self, axis: int | None = None, *, ddof: int = 0, **options: Any) -> Any:
        if not self._in_pieces(axis, options):
            return self[:].var(axis, ddof=ddof, **options)
        mean = self.mean()
        return np.float64(math.fsum(((chunk - mean) ** 2).sum() for chunk in self.chunks()) / (len(self) - ddof))

    def std(self, axis: int | None = None, *, ddof: int = 0, **options: Any) -> Any:
        return np.sqrt(self.var(axis, ddof=ddof, **options))

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<Log of {len(self):,} values>"


class Frames(NDArrayOperatorsMixin):
    """One condition's (motors, frames) of one quantity. A motor's number gives a Log, and any other index an array."""

    ndim = 2

    def __init__(self, source: Source, path: str, condition: int) -> None:
        self._source, self._path, self._condition = source, path, condition
        self.shape: tuple[int, int] = source.dataset(path).shape[1:]
        self.dtype: np.dtype[Any] = source.dataset(path).dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, int | np.integer):
            return Log(self._source, self._path, range(self.shape[1]), (self._condition, range(len(self))[index]))
        motors, frames = index if isinstance(index, tuple) and len(index) == 2 else (index, slice(None))
        if isinstance(motors, int | np.integer) and frames is not None:
            return np.asarray(self[motors][frames], self.dtype)[()]
        is_plain = isinstance(frames, slice | int) and (isinstance(motors, slice) or np.ndim(motors) == 1)
        if is_plain and len(chosen := np.arange(len(self))[motors]):
            return np.array([self[motor, frames] for motor in chosen])
        return np.asarray(self)[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self._source.dataset(self._path)[self._condition], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _on_arrays(ufunc, method, inputs, options)

    def __getattr__(self, name: str) -> Any:
        return _of_array(self, name)

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<{self.shape[0]:,} × {self.shape[1]:,} frames of {self._path}>"


def _on_arrays(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if any(isinstance(target, Log | Frames) for target in options.get("out", ())):
        del options["out"]  # log *= 2 makes the name an array, as it would for a tuple; the file never changes
    return getattr(ufunc, method)(*(np.asarray(x) if isinstance(x, Log | Frames) else x for x in inputs), **options)


def _of_array(stored: Log | Frames, name: str) -> Any:
    if name.startswith("_") or name in ("sort", "fill", "put", "partition") or not hasattr(np.ndarray, name):
        raise AttributeError(f"a log has no {name!r}. It is read-only; np.array(log) is a copy of your own.")
    return getattr(np.asarray(stored), name)
