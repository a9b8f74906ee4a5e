"""The command that lists the example configs, and writes them out."""

from argparse import Namespace
from pathlib import Path

from mpi_motor.config.values import suggestion
from mpi_motor.errors import InputError
from mpi_motor.wording import say

FOLDER = Path(__file__).parent.parent / "examples"
_DATA = {"example-data.csv": "Twelve made-up speeds of a four-stator motor, for fit and for plot --data."}


def _shipped() -> dict[str, Path]:
    return {path.stem: path for path in [*sorted(FOLDER.glob("*.toml")), *(FOLDER / name for name in _DATA)]}


def _purpose(path: Path) -> str:
    return _DATA.get(path.name) or path.read_text(encoding="utf-8").partition("\n")[0].strip("# :")


def _copy(copies: dict[Path, Path], overwrite: bool) -> None:
    """Write nothing if any target is a file of the user's own."""
    for source, target in copies.items():
        if target.exists() and not overwrite and (not target.is_file() or target.read_bytes() != source.read_bytes()):
            raise InputError(f"{target} exists, and is not that example. Change -o, or add --overwrite to replace it.")
    for source, target in copies.items():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(source.read_bytes())
        except OSError as error:
            raise InputError(f"{target} cannot be written ({error.strerror}). Change -o.") from None
        print(target)


def examples(options: Namespace) -> None:
    shipped, output = _shipped(), options.output
    if options.name:
        if not (source := shipped.get(name := Path(options.name).stem.lower())):
            raise InputError(f"there is no example called {options.name!r}. {suggestion(name, shipped)}")
        is_a_file = output and output.suffix and not output.is_dir()
        _copy({source: output if is_a_file else Path(output or ".") / source.name}, options.overwrite)
    elif output:
        _copy({source: output / source.name for source in shipped.values()}, options.overwrite)
    else:
        for name, path in shipped.items():
            print(f"{name:19}{_purpose(path)}", flush=True)
        say("Write one out with `mpi-motor examples NAME`, or all with `mpi-motor examples -o configs`.")
