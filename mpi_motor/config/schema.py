"""What a config holds, once checked."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import tomli_w

from mpi_motor.model.doubts import doubts
from mpi_motor.model.keys import Key, by_name
from mpi_motor.model.motor import FIXED_DEFAULTS, RIVAL_KEYS

SEED = Key("seed", "", 1, "keys every random stream", 0, 2**63 - 1, whole=True)
AMOUNTS = ("revolutions", "duration", "dwells", "precision")
RUN_KEYS = by_name(
    Key("revolutions", "", 500.0, "turns of the load to measure, at least", 1e-3, 1e13),
    Key("duration", "s", None, "simulated time to measure", 1e-6, 1e12),
    Key("dwells", "", None, "pairs of waiting and moving times to measure, at least", 1, 1e15, whole=True),
    Key("precision", "", None, "relative standard error of the speed to reach", 1e-7, 0.5),
    Key("max_duration", "s", None, "cap on the simulated time of a run", 1e-6, 1e15),
    Key("refinement", "", 1.0, "above 1: smaller steps and less bias, for more time", 0.25, 16),
    Key("dwell_log", "", "full", "what is kept of single dwells", choices=("full", "histogram", "none")),
    Key("trace_interval", "s", None, "record the angles of one replica at this interval", 1e-9, 10),
    Key("trace_samples", "", 2000, "length of that trace", 2, 1e6, whole=True),
)


class Settings(NamedTuple):
    """The [run] table."""

    goal: str  # one of AMOUNTS
    amount: float
    max_duration: float | None = None
    refinement: float = 1.0
    dwell_log: str = "full"
    trace_interval: float | None = None
    trace_samples: int = 0

    def table(self) -> dict[str, Any]:
        others = {name: value for name, value in self._asdict().items() if name in RUN_KEYS and value}
        return {self.goal: self.amount, **others}


def rivals(name: str) -> set[str]:
    """The key itself, and those that set the same thing."""
    return {name}.union(*(group for group in (*RIVAL_KEYS, AMOUNTS) if name in group))


@dataclass(frozen=True)
class Config:
    source: str
    """Names the config in messages."""
    seed: int
    motor: dict[str, Any]
    axes: dict[str, tuple[Any, ...]]
    settings: Settings

    @property
    def runs(self) -> int:
        return math.prod(len(values) for values in self.axes.values())

    @property
    def values(self) -> dict[str, tuple[Any, ...]]:
        """Every value that each given key takes."""
        return {name: (value,) for name, value in self.motor.items()} | self.axes

    def doubts(self) -> list[str]:
        return [f"{self.source}: {doubt}" for doubt in doubts(self.values)]

    def tables(self) -> dict[str, dict[str, Any]]:
        given = set().union(*map(rivals, [*self.motor, *self.axes]))
        motor = {name: value for name, value in FIXED_DEFAULTS.items() if name not in given} | self.motor
        return {"motor": dict(sorted(motor.items())), "sweep": self.axes, "run": self.settings.table()}

    def to_toml(self) -> str:
        """The resolved config. Two configs mean the same job if this text is the same."""
        return tomli_w.dumps({"seed": self.seed, **self.tables()})


def differences(old: Config, new: Config) -> str:
    """The keys in which two configs differ, in words."""
    before, after = (
        {"seed": config.seed}
        | {f"{title}.{key}": table[key] for title, table in config.tables().items() for key in table}
        for config in (old, new)
    )
    return ", ".join(name for name in before | after if before.get(name) != after.get(name)) or "the order of the axes"
