"""Collects a batch's dwells from the kernel's log: their totals, and a full log or histograms if those are wanted."""

import numpy as np
from numpy.typing import NDArray

from mpi_motor import dwell_counts
from mpi_motor.dwell_counts import MOST_OFFSET
from mpi_motor.engine.constants import Constants
from mpi_motor.engine.machine import count_dwells
from mpi_motor.engine.state import State
from mpi_motor.records import LOGS, Batch
from mpi_motor.vector import LANES


class DwellCollector:
    def __init__(self, c: Constants, state: State, keep: str) -> None:
        self._c, self._state, self._keep = c, state, keep
        self.counts = np.zeros(LANES, np.int64)
        self.sums = np.zeros((len(LOGS), LANES))
        self._pieces: list[list[NDArray[np.float32]]] = [[] for _ in range(LANES)]

    def drain(self) -> None:
        """Empty the kernel's log."""
        state, counts = self._state, self._state["logged"]
        if self._keep == "histogram":
            count_dwells(self._c, state)
        for lane in np.flatnonzero(counts):
            piece = state["log"][:, lane, : counts[lane]]
            self.sums[:, lane] += piece.sum(axis=1, dtype=np.float64)
            if self._keep == "full":
                self._pieces[lane].append(piece.copy())
        self.counts += counts
        state["logged"] = 0

    def logs(self) -> NDArray[np.float32]:
        return np.concatenate([Batch().logs, *(piece for lane in self._pieces for piece in lane)], axis=1)

    def packed_counts(self) -> bytes:
        if self._keep != "histogram":
            return b""
        state, counts = self._state, dwell_counts.no_counts()
        for name in "bins", "fine_bins", "wait_and_move", "move_and_angle":
            getattr(counts, name)[:] = state[name]
        dwell_counts.as_table(counts.sums)[:, : state["plain_sums"].shape[1]] = state["plain_sums"]

        def from_the_end(values: NDArray[np.float64]) -> NDArray[np.float64]:
            """Turn the last axis, which ends with the latest pair, into an offset from that and a quantity."""
            return values[..., -len(LOGS) * (MOST_OFFSET + 1) :].reshape(*values.shape[:-1], -1, len(LOGS))[
                ..., ::-1, :
            ]

        products, tails = from_the_end(state["products"]).transpose(0, 3, 1, 2), from_the_end(state["remembered"])
        counts.sums["products"], counts.apart[:] = dwell_counts.evened_products(
            counts.sums["count"], counts.sums["values"], products, state["first_pairs"], tails[:, :MOST_OFFSET]
        )
        return dwell_counts.pack(counts)
