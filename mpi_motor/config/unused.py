"""Finds what a config sets to no effect. A name of the user's own is then refused, and a known key gets a warning."""

import dataclasses
import difflib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from mpi_motor.config.schema import RUN_KEYS, Config
from mpi_motor.errors import InputError
from mpi_motor.model.camera import CAMERA_KEYS
from mpi_motor.model.doubts import doubts
from mpi_motor.model.formulas import Formula
from mpi_motor.model.motor import BEAD_KEYS, CUSTOM, FIXED_DEFAULTS, MOTOR_KEYS
from mpi_motor.model.potentials import POTENTIALS

_SHAPE_KEYS = ("stator_torque", "braking_torque", "k_plus", "k_minus", "rate_ratio", "cutoff", "well_width")
_HOOK_KEYS = ("hook_soft", "hook_stiff", "hook_knee", "hook_knee_width")

KeyValues = Mapping[str, tuple[Any, ...]]
"""Every value that each given key takes."""


class UnreadName(InputError):
    """A config sets a parameter that nothing reads. A job that was begun with this config may still be finished."""

    config: Config | None = None


def unread_parameters(config: Config) -> list[str]:
    return [name for name in config.sweep.parameter_names if name.lower() not in config.conditions.read_names]


def without_unread_parameters(config: Config) -> Config:
    """Drop those that no axis and no stage sets, as when --set has replaced the formula that read them."""
    in_stages = [name for stage in config.protocol.stages for name in stage.keys]
    if not (dropped := set(unread_parameters(config)) - {*config.sweep.swept, *in_stages}):
        return config
    kept = {name: value for name, value in config.parameters.items() if name not in dropped}
    return dataclasses.replace(config, parameters=kept)


def refuse_unread(config: Config, names: Collection[str]) -> None:
    """Refuse any of these parameters that no formula reads, since it is most likely misspelt."""
    unread = unread_parameters(config)
    if not (name := next((name for name in unread if name in names), None)):
        return
    read = [own for own in config.sweep.parameter_names if own not in unread]
    known = {
        own.lower(): own
        for own in (*RUN_KEYS, *MOTOR_KEYS, *(name for table in config.chain.tables.values() for name in table), *read)
    }
    close = difflib.get_close_matches(name.lower(), known, 1)
    hint = f"Did you mean {known[close[0]]}? " if close else f"They read {', '.join(read)}. " if read else ""
    error = UnreadName(
        f"{config.source}: the parameter {name} is set, but no formula of the motor or of a rate reads it. "
        f"{hint}Correct its name, use it in a formula, or remove it."
    )
    error.config = config
    raise error


def refuse_idle_keys(config: Config, values: KeyValues) -> None:
    """Refuse a key that belongs to another kind of motor or load than the config's."""
    potentials, read = values.get("potential", ()), config.conditions.read_names
    if config.stator and CUSTOM not in potentials:
        raise InputError(f'[stator] has no effect with potential = "{potentials[0]}". Remove one of the two.')
    if CUSTOM in potentials and not config.stator:
        raise InputError('potential = "custom" needs a [stator] table, with its torque and rate. Add one.')
    if "braking_torque" in values and not {"asymmetric", CUSTOM}.intersection(potentials):
        raise InputError('braking_torque acts only with potential = "asymmetric". Set that, or remove the key.')
    used_otherwise = {*read, "orbit_radius"} if config.recording else read
    stray = [name for name in BEAD_KEYS if name in values and name not in used_otherwise]
    if stray and "bead_diameter" not in values:
        raise InputError(f"{stray[0]} describes a bead, and acts only with bead_diameter. Add that, or remove it.")


def idle_keys(values: KeyValues, read: Collection[str]) -> list[str]:
    """List the given keys that act on none of these motors. `read` are the names that formulas use."""
    potentials = values.get("potential", [FIXED_DEFAULTS["potential"]])
    used = {*read, *(key for name in potentials if name in POTENTIALS for key in POTENTIALS[name].keys)}
    if "k_plus" in used and "rate_ratio" in values:
        used |= {"rate_ratio", "k_minus"}
    if "braking_torque" in used:
        used.add("stator_torque")
    if "ion_motive_force" in values:
        used.add("ions_per_jump")
    if "hook" in values.get("coupling", ["hook"]):
        used.update(_HOOK_KEYS)
    candidates = (*_SHAPE_KEYS, "ions_per_jump", *_HOOK_KEYS)
    is_set = {name for name in values if values[name] != (FIXED_DEFAULTS.get(name),)}
    return [name for name in candidates if name in is_set and name not in used]


def _warnings(config: Config) -> Iterator[str]:
    values = config.grid.values
    yield from doubts({name: own for name, own in values.items() if not any(isinstance(v, Formula) for v in own)})
    for name in idle_keys(values, config.conditions.read_names):
        yield f"{name} has no effect here, since neither the motor nor a formula uses it."
    for number, stage in enumerate(config.protocol.stages, 1):
        if stage.held and stage.keys.get("external_torque"):
            yield f"external_torque has no effect in stage {number}, since its load is held."
    for name in "noise", "ellipse", "drift":
        if config.recording and getattr(config.recording, name) != CAMERA_KEYS[name].default and not config.has_orbit:
            yield f"[recording] {name} acts only on x and y. For those, give [motor] orbit_radius, in µm."


def warnings_about(config: Config) -> list[str]:
    """List what is allowed, but is more likely a slip."""
    return [f"{config.source}: {warning}" for warning in _warnings(config)]
