"""Puts measurements into an order of their own, so that a fit cannot depend on the order of rows or of files."""

from collections.abc import Sequence

import numpy as np

from mpi_motor.lab.measurements import Measurements


def _all_columns(data: Measurements) -> dict[tuple[int, str], np.ndarray]:
    parts = enumerate((data.groups, data.columns, data.beside))
    return dict(sorted(((kind, name), values) for kind, part in parts for name, values in part.items()))


def _sorted_rows(data: Measurements) -> Measurements:
    return data.only(np.lexsort(list(_all_columns(data).values())[::-1]))


def _content(data: Measurements) -> str:
    return repr([data.quantity, *((name, values.tolist()) for name, values in _all_columns(data).items())])


def in_own_order(files: Sequence[Sequence[Measurements]]) -> list[Measurements]:
    """Sort the rows and the parts of all files. A file that repeats another counts once, with a warning."""
    kept: dict[tuple[str, ...], list[Measurements]] = {}
    for file in files:
        parts = sorted(map(_sorted_rows, file), key=_content)
        if (first := kept.setdefault(tuple(map(_content, parts)), parts)) is not parts:
            other = "is given twice" if parts[0].source == first[0].source else f"repeats {first[0].source}"
            first[0] = first[0].warned(f"{parts[0].source} {other}. Its rows count once, or the errors would shrink.")
    return _with_shared_rows_noted([part for _, parts in sorted(kept.items()) for part in parts])


def _with_shared_rows_noted(data: list[Measurements]) -> list[Measurements]:
    """Warn where most rows of one file are also in another, as when it was saved again with more."""
    seen: dict[str, str] = {}
    for at, part in enumerate(data):
        rows = zip(*(part.columns[name].tolist() for name in sorted(part.columns)), strict=True)
        others = [other for row in rows if (other := seen.setdefault(repr(row), part.source)) != part.source]
        if len(others) >= max(len(part.lines) / 2, 2):
            data[at] = part.warned(
                f"{len(others):,} rows of {part.source} are also in {others[0]}. If they are the same measurements, "
                "the errors are too small: leave one file out."
            )
    return data
