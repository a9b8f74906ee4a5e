"""What a config holds, once checked."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import tomli_w

from mpi_motor.model.accuracy import FINEST
from mpi_motor.model.camera import Camera
from mpi_motor.model.custom import Written
from mpi_motor.model.doubts import doubts
from mpi_motor.model.formulas import FUNCTIONS, Formula
from mpi_motor.model.keys import Key, by_name
from mpi_motor.model.motor import CUSTOM, FIXED_DEFAULTS, MOTOR_KEYS, RIVAL_KEYS
from mpi_motor.model.resolution import ROUGH_DRAG, TABLES
from mpi_motor.model.turnover import Turnover
from mpi_motor.records import MEASURED_UNITS

SEED = Key("seed", "", 1, "keys every random stream", 0, 2**63 - 1, whole=True)
CASES = "cases"
"""The axis whose values are tables of keys that vary together."""
STAGES = "stage"
"""Another such axis, which no user writes: what a protocol's stages change, after nothing at all."""
TABLE_AXES = CASES, STAGES
AMOUNTS = ("revolutions", "duration", "dwells", "precision")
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
RESERVED_NAMES = {
    *RUN_KEYS,
    *MEASURED_UNITS,
    *FUNCTIONS,
    *(
        "pi",
        "kt",
        "seed",
        "stator",
        "parameters",
        "case",
        "cases",
        "waiting",
        "moving",
        "angle",
        "distribution",
        "trace",
        "recording",
    ),
    *("stall_torque", "omega_max", "knee", "sigma", "concavity", "crossover", "delta", "quantity", "count", "line"),
    *("stage", "held", "time", "motor", "event", "share", "stators_mean", "stators_sd", "relaxation_time"),
}
"""No parameter may have these, which a formula, a run or a table of results already knows."""
_SHAPE_KEYS = ("stator_torque", "braking_torque", "k_plus", "k_minus", "rate_ratio", "cutoff", "well_width")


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
    parameters: dict[str, Any] = field(default_factory=dict)
    stator: Written | None = None
    begun_by_1_0: bool = False
    """Such a job's beads keep that version's drag."""
    chose_refinement: bool = False
    turnover: Turnover | None = None
    """With it, `axes` and `parameters` are those of the runs, and not what the user wrote."""
    recording: Camera | None = None

    @property
    def runs(self) -> int:
        return math.prod(len(values) for values in self.axes.values())

    @property
    def fixed(self) -> dict[str, Any]:
        """All that makes a motor but for the axes, as `make_motor` takes it."""
        others = {TABLES: self.stator, ROUGH_DRAG: self.begun_by_1_0}
        return self.motor | self.parameters | {name: value for name, value in others.items() if value}

    def keys_of(self, axis: str) -> list[str]:
        """The keys and parameters that an axis sets."""
        return (
            list(dict.fromkeys(name for table in self.axes[axis] for name in table)) if axis in TABLE_AXES else [axis]
        )

    @property
    def swept(self) -> list[str]:
        return list(dict.fromkeys(name for axis in self.axes for name in self.keys_of(axis)))

    @property
    def values(self) -> dict[str, tuple[Any, ...]]:
        """Every value or formula that each given key and parameter takes."""
        values = {name: (value,) for name, value in (self.motor | self.parameters).items()}
        values |= {name: axis for name, axis in self.axes.items() if name not in TABLE_AXES}
        for axis in filter(self.axes.__contains__, TABLE_AXES):
            for name in self.keys_of(axis):
                taken = ([table[name]] if name in table else values.get(name, ()) for table in self.axes[axis])
                values[name] = tuple(dict.fromkeys(value for some in taken for value in some))
        return values

    def given(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """As `make_motor` takes it, from a value on each axis."""
        given = self.fixed | {name: value for name, value in point.items() if name not in TABLE_AXES}
        for table in (point[axis] for axis in TABLE_AXES if axis in point):
            replaced = set().union(*map(rivals, table))
            given = {name: value for name, value in given.items() if name not in replaced} | table
        return given

    @property
    def first_point(self) -> dict[str, Any]:
        return {name: axis[0] for name, axis in self.axes.items()}

    @property
    def parameter_names(self) -> list[str]:
        return sorted(name for name in self.values if name not in MOTOR_KEYS)

    @property
    def used_names(self) -> set[str]:
        """Those that any formula has, in lower case."""
        formulas = [value for value in (self.motor | self.parameters).values() if isinstance(value, Formula)]
        return set().union(*(formula.names for formula in formulas + (self.stator.formulas if self.stator else [])))

    @property
    def key_units(self) -> dict[str, str]:
        return {name: key.unit for name, key in MOTOR_KEYS.items()} | dict.fromkeys(self.parameter_names, "")

    @property
    def column_units(self) -> dict[str, str]:
        """The summary's columns, in order."""
        return self.key_units | MEASURED_UNITS

    @property
    def has_orbit(self) -> bool:
        return any(radius != 0 for radius in self.values.get("orbit_radius", ()))

    @property
    def idle_names(self) -> list[str]:
        values, used = self.values, self.used_names
        used |= {"rate_ratio", "k_minus"} if "k_plus" in used and "rate_ratio" in values else set()
        used |= {"stator_torque"} if "braking_torque" in used else set()
        candidates = [*self.parameter_names, *(_SHAPE_KEYS if values.get("potential") == (CUSTOM,) else ())]
        candidates += [] if "ion_motive_force" in values else ["ions_per_jump"]
        changed = (name for name in candidates if name in values and values[name] != (FIXED_DEFAULTS.get(name),))
        of_rates = [*self.turnover.rates.values(), *self.turnover.parameters.values()] if self.turnover else []
        used |= set().union(*(formula.names for formula in of_rates if isinstance(formula, Formula)))
        return [name for name in changed if name.lower() not in used]

    def doubts(self) -> list[str]:
        numbers = {
            name: axis for name, axis in self.values.items() if not any(isinstance(value, Formula) for value in axis)
        }
        idle = [
            f"{name} has no effect here, since neither the motor nor a formula uses it." for name in self.idle_names
        ]
        if self.recording and self.recording.noise and not self.has_orbit:
            idle.append("[recording] noise acts only on x and y. For those, give [motor] orbit_radius, in µm.")
        return [f"{self.source}: {doubt}" for doubt in (*doubts(numbers), *idle)]

    def tables(self) -> dict[str, dict[str, Any]]:
        """As a user would write them."""
        law, axes = self.turnover, self.turnover.sweep if self.turnover else self.axes
        own = [name for axis in axes if axis != STAGES for name in self.keys_of(axis)]
        given = set().union(*map(rivals, [*self.motor, *own]), ["stators"] * bool(law))
        motor = {name: value for name, value in FIXED_DEFAULTS.items() if name not in given} | self.motor
        parameters = dict(sorted((self.parameters | (law.parameters if law else {})).items()))
        others = {"parameters": parameters, "stator": self.stator.table() if self.stator else {}}
        if law:
            stages = [{"duration": s.duration, **({"held": True} if s.held else {}), **s.keys} for s in law.stages]
            start = "steady" if law.start is None else law.start
            others["turnover"] = {"sites": law.sites, **law.rates}
            others["protocol"] = {"start": start, "stages": stages} if stages or law.start is not None else {}
        others["recording"] = self.recording._asdict() if self.recording else {}
        tables = {"motor": dict(sorted(motor.items())), **{title: table for title, table in others.items() if table}}
        return tables | {"sweep": axes, "run": self.settings.table()}

    def to_toml(self) -> str:
        """The resolved config. Two configs mean the same job if this text is the same."""
        tables = self.tables()
        axes = tables["sweep"]
        # The library would move a long list of tables behind the other axes, and so change the grid's order.
        tables["sweep"] = {name: "" if name in TABLE_AXES else axis for name, axis in axes.items()}
        text = tomli_w.dumps({"seed": self.seed, **tables})
        for name in filter(axes.__contains__, TABLE_AXES):
            lines = "".join(f"    {{ {', '.join(tomli_w.dumps(table).splitlines())} }},\n" for table in axes[name])
            text = text.replace(f'\n{name} = ""', f"\n{name} = [\n{lines}]")
        return re.sub(r"\[\n {8}(.+),\n {8}(.+),\n {4}\]", r"[\1, \2]", text)  # a table's point on one line


def is_same_job(stored: Config, wanted: Config) -> bool:
    """A refinement that was left to the program may have been chosen otherwise by another version."""
    if wanted.chose_refinement:
        wanted = replace(wanted, settings=wanted.settings._replace(refinement=stored.settings.refinement))
    return stored.to_toml() == wanted.to_toml()


def has_same_runs(stored: Config, wanted: Config) -> bool:
    """Whether two configs differ at most in what only a turnover's rates use, and in their recordings."""
    same_kind = bool(stored.turnover) == bool(wanted.turnover)
    return same_kind and is_same_job(*(replace(own, turnover=None, recording=None) for own in (stored, wanted)))


def differences(old: Config, new: Config) -> str:
    """The keys in which two configs differ, in words."""
    before, after = (
        {"seed": config.seed}
        | {f"{title}.{key}": table[key] for title, table in config.tables().items() for key in table}
        for config in (old, new)
    )
    return ", ".join(name for name in before | after if before.get(name) != after.get(name)) or "the order of the axes"
