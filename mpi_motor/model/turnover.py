"""Stators that bind and unbind, as a chain of slow states."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpi_motor.model.chain import Chain, Event

CHANGES = {
    "binding": (1, 0),
    "unbinding": (-1, 0),
    "tightening": (-1, 1),
    "loosening": (1, -1),
    "tight_unbinding": (0, -1),
}
"""What each event does to the numbers of loose and of tight stators. With one bound state, all count as loose."""


def turnover_chain(keys: Mapping[str, Any]) -> Chain:
    """Make the chain that a checked [turnover] table stands for. Its states are in order of n."""
    sites, can_tighten = keys["sites"], "tightening" in keys
    states = [(n - tight, tight) for n in range(sites + 1) for tight in (range(n + 1) if can_tighten else [0])]
    number_of = {state: number for number, state in enumerate(states)}
    events = {}
    for name, change in CHANGES.items():
        if name in keys:
            targets = np.array([number_of.get(tuple(np.add(state, change)), -1) for state in states])
            events[name] = Event(keys[name], np.flatnonzero(targets >= 0), targets[targets >= 0])
    loose, tight = np.transpose(states)
    n = loose + tight
    return Chain(
        title="turnover",
        table={"sites": sites, **{name: event.rate for name, event in events.items()}},
        names={"n": n, "sites": np.full_like(n, sites), "loose": loose, "tight": tight, "stators": n},
        counters=("n", "loose", "tight") if can_tighten else ("n",),
        events=events,
        run_axes={"stators": tuple(range(1, sites + 1))},
        run_of_state=n - 1,
        starts=np.flatnonzero(tight == 0),  # stators that have just bound are loose
    )
