"""How a config key is declared. Validation, result columns and the docs' tables follow from it."""

import math
from typing import NamedTuple


class Key(NamedTuple):
    name: str
    unit: str
    default: float | str | None
    """None where the default follows from other keys, or where there is none; `help` then says which."""
    help: str
    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    choices: tuple[str, ...] = ()

    @property
    def allowed(self) -> str:
        if self.choices:
            return ", ".join(self.choices)
        return f"{self.low:g} to {self.high:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def by_name(*keys: Key) -> dict[str, Key]:
    return {key.name: key for key in keys}
