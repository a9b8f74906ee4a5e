"""The folder that a fit is written to."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from mpi_motor.errors import InputError
from mpi_motor.store.workspace import make_folder
from mpi_motor.tables import save_csv

if TYPE_CHECKING:
    from mpi_motor.figures.sheet import Sheet

TABLES = "fit", "correlations", "goodness", "residuals"


def prepare_folder(folder: Path, overwrite: bool, data: Sequence[Path]) -> None:
    make_folder(folder)
    written = [folder / f"{name}.csv" for name in (*TABLES, "best_fit")]
    for own in (own for own in data if own.exists()):
        if any(path.exists() and path.samefile(own) for path in written):
            raise InputError(f"the fit would write over {own}. Change -o.")
    if not overwrite and (taken := [path for path in (*written, folder / "best_fit.toml") if path.exists()]):
        raise InputError(f"{taken[0]} exists. Change -o, or add --overwrite to replace that fit.")


class Contents(NamedTuple):
    """All that is written, in a form that any rank can take over."""

    tables: dict[str, pd.DataFrame]  # by the names in TABLES
    texts: dict[str, str]
    curves: pd.DataFrame

    def sheet(self) -> "Sheet":
        from mpi_motor.figures.comparison import draw_comparison

        return draw_comparison("best_fit", self.curves, self.tables["residuals"])

    def write(self, folder: Path) -> None:
        for name, table in self.tables.items():
            save_csv(dict(table.items()), folder / f"{name}.csv")
        for name, text in self.texts.items():
            (folder / name).write_text(text, encoding="utf-8", errors="replace")
        self.sheet().save(folder)
