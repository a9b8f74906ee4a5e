"""Checks a chain before any run: that its rates have values, and that its states all lead to one steady state."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mpi_motor.config.conditions import MOST_CONDITIONS, Condition
from mpi_motor.config.schema import Config
from mpi_motor.errors import InputError
from mpi_motor.model.chain import MECHANICS, NO_RUN, Chain, Indices
from mpi_motor.model.stator import Floats

_TRIALS = [(speed, torque) for speed in (100.0, 0.0, 10.0, 400.0, -100.0) for torque in (100.0, 1.0, 10.0, 1e3, -100.0)]


def _possible_transitions(condition: Condition, reads_mechanics: bool) -> NDArray[np.bool_]:
    """Tell which transitions can happen. A rate is refused if it fails at every speed and torque that is tried."""
    chain, given, found = condition.chain, condition.given, []
    has_stators = chain.run_of_state != NO_RUN
    trials: Iterator[tuple[Floats, Floats]] = (
        (np.full(chain.size, speed, float), np.where(has_stators, torque, 0.0))
        for speed, torque in (_TRIALS if reads_mechanics else _TRIALS[:1])
    )
    usual, *others = trials
    for name, event in chain.events.items():
        rates = chain.event_rates(name, given, *usual)
        fails, happens = np.isnan(rates), rates > 0
        for trial in others:
            if not (fails.any() or (chain.tops and not happens.all())):
                break
            rates = chain.event_rates(name, given, *trial)
            fails, happens = fails & np.isnan(rates), happens | (rates > 0)
        for state in event.sources[fails]:
            chain.refuse_rate(name, state, given, *usual)
        found.append(happens)
    return np.concatenate(found)


def _lasting_states(chain: Chain, happens: NDArray[np.bool_], in_range: NDArray[np.bool_]) -> Indices:
    """Give the one set of states that the motor ends up among, or say why there is none."""
    from mpi_motor.model import graph  # scipy takes a while to load

    links = graph.rate_matrix(chain.size, chain.transitions, happens.astype(float))
    classes = graph.closed_classes(links, np.flatnonzero(in_range))
    if len(classes) > 1:
        first, second = (chain.spoken(states[0]) for states in classes[:2])
        raise InputError(
            f"the chain falls into {len(classes):,} parts: no events lead from ({first}) to ({second}), or back. "
            "Add events that join them, or make a parameter of a state that never changes."
        )
    if len(classes[0]) == 1 < in_range.sum():
        raise InputError(
            f"the chain is absorbed at {chain.spoken(classes[0][0])}: no event leads out of that state. "
            "Add one, or give its event a rate above 0."
        )
    return classes[0]


def check_chain(config: Config) -> None:
    """Refuse what no speed or torque could mend. The real ones are not known before the runs."""
    conditions, sweep, chain = config.conditions, config.sweep, config.chain
    if chain.events and len(conditions) > MOST_CONDITIONS:
        raise InputError(
            f"[sweep] makes {len(conditions):,} conditions, over the limit of {MOST_CONDITIONS:,} with "
            f"[{chain.title}]. Split it."
        )
    # An axis that no rate reads cannot change one, unless another key follows from it.
    axes = set(sweep.axes) - ({"load", "external_torque"} - conditions.read_by_rates)
    reads_mechanics = not conditions.read_by_rates.isdisjoint(MECHANICS)
    lasts, exists = np.zeros((2, chain.size), bool)
    for point in sweep.points_along(axes) if chain.formulas or chain.tops else ():
        condition = conditions[sweep.number_of(point)]
        for stage in condition.stages:
            _possible_transitions(stage, reads_mechanics)
        if not chain.tops:  # stators that are lost for good get a note instead
            _possible_transitions(condition, reads_mechanics)
            continue
        with condition.blamed(f"[{chain.title}]"):
            happens, in_range = _possible_transitions(condition, reads_mechanics), chain.in_range(condition.given)
            chain.values_in(condition.given).sense  # noqa: B018, which refuses a direction of 0
            if not in_range[chain.state_at(config.protocol.start)]:
                raise InputError("[protocol] start is above a state's top. Lower it.")
            lasts[_lasting_states(chain, happens, in_range)] = True
            exists |= in_range
    for name in chain.tops:
        # Values that only a start could give are harmless, if the motor can stay away from zero by itself.
        values = chain.names[name]
        if len(kept := np.unique(values[lasts])) == 1 < len(np.unique(values[exists])):
            raise InputError(f"the chain is absorbed at {name} = {kept[0]}: no event leads away from that. Add one.")
