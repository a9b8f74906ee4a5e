"""The folder that a fit is written to."""

from collections.abc import Sequence
from pathlib import Path

from mpi_motor.errors import InputError
from mpi_motor.store.workspace import make_folder

TABLES = "fit", "correlations", "goodness", "residuals"


def prepare_folder(folder: Path, overwrite: bool, data: Sequence[Path]) -> None:
    make_folder(folder)
    written = [folder / f"{name}.csv" for name in (*TABLES, "best_fit")]
    for own in (own for own in data if own.exists()):
        if any(path.exists() and path.samefile(own) for path in written):
            raise InputError(f"the fit would write over {own}. Change -o.")
    if not overwrite and (taken := [path for path in (*written, folder / "best_fit.toml") if path.exists()]):
        raise InputError(f"{taken[0]} exists. Change -o, or add --overwrite to replace that fit.")
