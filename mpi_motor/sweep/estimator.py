"""Totals with the noise taken out that the controls explain. docs/method.md derives it.

Each control has mean zero, so any multiple of it may be subtracted from a total. The multiples are those that
leave the least scatter between the replicas.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpi_motor.records import CONTROLS
from mpi_motor.sweep.tally import Tally, product, products, total

FEWEST_EVENTS = 500  # behind a control; with fewer it is too skewed to be fitted
REPLICAS_PER_CONTROL = 2.5  # at least


def _scatter(tallies: Tally, rows: Sequence[str], columns: Sequence[str]) -> Any:
    """Give for each tally the sums of products over the replicas, of each total less its share by duration."""
    time, duration = ["duration"], products(tallies, ["replicas"], ["duration"])
    rate, other = products(tallies, rows, ["replicas"]) / duration, products(tallies, ["replicas"], columns) / duration
    cross = rate * products(tallies, time, columns) + other * products(tallies, rows, time)
    return products(tallies, rows, columns) - cross + rate * other * products(tallies, time, time)


def _jumps_left_to_chance(tallies: Tally, scatters: Mapping[str, Any]) -> dict[str, Any]:
    """Count the events behind each control of the jumps, from its scatter, as for a Poisson count.

    They may be far fewer than the jumps: where all but every step ends in one, the luck lies in the rare exceptions.
    """
    forward, back = total(tallies, "forward_jumps"), total(tallies, "back_jumps")
    return {
        **dict.fromkeys(("forward_luck", "lag_luck", "torque_luck"), np.minimum(forward, scatters["forward_luck"])),
        "weighted_luck": np.minimum(forward, np.maximum(scatters["forward_luck"], scatters["weighted_luck"])),
        "braking_luck": np.minimum(forward, scatters["braking_luck"]),
        "back_luck": np.minimum(back, scatters["back_luck"]),
    }


class Controlled:
    """For each row of `tallies`, the named totals. Where `wanted` is false, or nothing is gained, they stay plain."""

    def __init__(self, tallies: Tally, names: Sequence[str], wanted: Any = True) -> None:
        self._names, controls = list(names), list(CONTROLS)
        with np.errstate(divide="ignore", invalid="ignore"):
            among, across = _scatter(tallies, controls, controls), _scatter(tallies, controls, names)
            plain, replicas = _scatter(tallies, names, names), total(tallies, "replicas")
            # Replicas of unequal length count as fewer.
            effective = total(tallies, "duration") ** 2 / product(tallies, "duration", "duration")
            sizes = np.sqrt(np.diagonal(among, axis1=1, axis2=2))
            jumps = _jumps_left_to_chance(tallies, dict(zip(controls, sizes.T**2, strict=True)))
            events = np.array([jumps.get(name, total(tallies, "steps")) for name in controls]).T
            used = (sizes > 0) & (events >= FEWEST_EVENTS)
            used &= np.reshape(wanted & (effective > REPLICAS_PER_CONTROL * used.sum(axis=1)), (-1, 1))
            scale = np.where(used, 1 / sizes, 0.0)
            correlations = np.nan_to_num(among * scale[:, :, np.newaxis] * scale[:, np.newaxis, :])
            # Two controls may differ only by a kind of jump that was never seen, so each is allowed one unseen jump.
            unseen = np.where(used, np.isin(controls, list(jumps)) / events + 1e-11, 1.0)
            inverse = np.linalg.inv(correlations + np.eye(len(controls)) * unseen[:, np.newaxis, :])
            overlaps = np.nan_to_num(across * scale[:, :, np.newaxis])
            multiples = np.einsum("rab,rbn->ran", inverse, overlaps)
            luck = np.nan_to_num(np.array([total(tallies, name) for name in controls]).T * scale)
            # Fitting the multiples uses up some of the scatter, and their own errors act on the run's luck.
            count = used.sum(axis=1)
            freedom = np.where(count > 0, effective / (effective - count - 1), replicas / (replicas - 1))
            inflation = freedom * (1 + np.einsum("ra,rab,rb->r", luck, inverse, luck) / effective)
            self._covariance = (plain - np.einsum("ram,ran->rmn", overlaps, multiples)) * inflation[:, None, None]
        shifts = np.einsum("ra,ran->nr", luck, multiples)
        self.totals = {name: total(tallies, name) - shift for name, shift in zip(names, shifts, strict=True)}
        self.totals["duration"] = total(tallies, "duration")
        # On the plateau all that is left comes from rare events, and a run may have seen none.
        steps = total(tallies, "steps") * total(tallies, "duration") / np.maximum(total(tallies, "simulated"), 1e-300)
        self._least_error = np.where(count > 0, 0.5 / np.maximum(steps, 1), 0.0)

    def error(self, slopes: Mapping[str, Any]) -> Any:
        """Give the error of a function of the totals that stays put if they all double, from its slopes."""
        places = {self._names.index(name): slope for name, slope in slopes.items() if name != "duration"}
        variance = sum(places[a] * places[b] * self._covariance[:, a, b] for a in places for b in places)
        return np.sqrt(np.maximum(variance, 0.0))

    def ratio(self, above: str, below: str = "duration") -> tuple[Any, Any]:
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = 1 / self.totals[below]
            value = self.totals[above] * inverse
            return value, np.maximum(
                self.error({above: inverse, below: -value * inverse}), abs(value) * self._least_error
            )
