"""What a config holds, once checked."""

import functools
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import tomli_w

from mpi_motor.config.conditions import Conditions
from mpi_motor.config.grid import CASES, Grid, rivals
from mpi_motor.model.accuracy import FINEST
from mpi_motor.model.camera import Camera
from mpi_motor.model.chain import ONE_STATE, Chain, Protocol
from mpi_motor.model.custom import Written
from mpi_motor.model.formulas import reached_names
from mpi_motor.model.keys import Key, by_name
from mpi_motor.model.motor import FIXED_DEFAULTS
from mpi_motor.model.resolution import NO_MIRROR, ROUGH_DRAG, TABLES

SEED = Key("seed", "", 1, "keys every random stream", 0, 2**63 - 1, whole=True)
RUN_KEYS = by_name(
    Key("revolutions", "", 500.0, "turns of the load to measure, at least", 1e-3, 1e13),
    Key("duration", "s", None, "simulated time to measure", 1e-6, 1e12),
    Key("dwells", "", None, "pairs of waiting and moving times to measure, at least", 1, 1e15, whole=True),
    Key("precision", "", None, "relative error of the speed to reach, bias included", 1e-7, 0.5),
    Key("max_duration", "s", None, "cap on the simulated time of a run", 1e-6, 1e15),
    Key("refinement", "", 1.0, "above 1: smaller steps and less bias, for more time", 0.25, FINEST),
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
        """Give it as a user would write it."""
        others = {name: value for name, value in self._asdict().items() if name in RUN_KEYS and value}
        return {self.goal: self.amount, **others}


@dataclass(frozen=True)
class Config:
    """The tables that the user wrote. What follows from them is in `conditions` and `grid`."""

    source: str
    """Names the config in messages."""
    seed: int
    motor: dict[str, Any]
    axes: dict[str, tuple[Any, ...]]
    """The [sweep] table."""
    settings: Settings
    parameters: dict[str, Any] = field(default_factory=dict)
    stator: Written | None = None
    chain: Chain = ONE_STATE
    protocol: Protocol = field(default_factory=Protocol)
    recording: Camera | None = None
    begun_by_1_0: bool = False
    """Such a job's beads keep that version's drag."""
    chose_refinement: bool = False
    has_own_direction: bool = False
    """Whether `direction` is a parameter of the user's, as it could be before it became a key."""

    @functools.cached_property
    def sweep(self) -> Grid:
        """The grid of the conditions."""
        others = {TABLES: self.stator, ROUGH_DRAG: self.begun_by_1_0, NO_MIRROR: self.has_own_direction}
        return Grid(self.motor | self.parameters | {name: value for name, value in others.items() if value}, self.axes)

    @functools.cached_property
    def conditions(self) -> Conditions:
        return Conditions(self.sweep, self.chain, self.protocol)

    @property
    def grid(self) -> Grid:
        """The grid of the runs."""
        return self.conditions.runs

    @property
    def runs(self) -> int:
        return len(self.grid)

    @property
    def has_orbit(self) -> bool:
        return any(radius != 0 for radius in self.grid.values.get("orbit_radius", ()))

    @property
    def has_stators_of_states(self) -> bool:
        """Whether [motor] stators is a formula of the user's states."""
        read = reached_names([self.motor.get("stators")], self.sweep.fixed)
        return any(name.lower() in read for name in self.chain.tops)

    def tables(self) -> dict[str, dict[str, Any]]:
        """Give the tables as a user would write them, with the defaults filled in."""
        given = set().union(*map(rivals, [*self.motor, *self.sweep.swept, *self.chain.kinds[0]]))
        motor = {name: value for name, value in FIXED_DEFAULTS.items() if name not in given} | self.motor
        optional = {
            "parameters": dict(sorted(self.parameters.items())),
            "stator": self.stator.table() if self.stator else {},
            **self.chain.tables,
            "protocol": self.protocol.table(),
            "recording": self.recording._asdict() if self.recording else {},
        }
        present = {title: table for title, table in optional.items() if table}
        return {"motor": dict(sorted(motor.items())), **present, "sweep": self.axes, "run": self.settings.table()}

    def to_toml(self) -> str:
        """Give the resolved config, which a results file keeps."""
        tables = self.tables()
        # The library would move a long list of tables behind the other axes, and so change the grid's order.
        tables["sweep"] = {name: "" if name == CASES else axis for name, axis in self.axes.items()}
        text = tomli_w.dumps({"seed": self.seed, **tables})
        lines = [f"    {{ {', '.join(tomli_w.dumps(case).splitlines())} }},\n" for case in self.axes.get(CASES, ())]
        text = text.replace(f'\n{CASES} = ""', f"\n{CASES} = [\n{''.join(lines)}]")
        return re.sub(r"\[\n {8}(.+),\n {8}(.+),\n {4}\]", r"[\1, \2]", text)  # a table's point on one line
