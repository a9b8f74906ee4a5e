"""How a published statement becomes a range, and how our value is judged against it."""

import math
from typing import NamedTuple

NEAR = 0.15  # a number given as approximate
FACTOR = 2.0  # a time read from a logarithmic axis of several decades
SAME = 0.1  # "independent of", "the same", "almost identical", "zero"


class Estimate(NamedTuple):
    value: float
    se: float = 0.0

    def minus(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, math.hypot(self.se, other.se))

    def over(self, other: "Estimate") -> "Estimate":
        ratio = self.value / other.value
        return Estimate(ratio, math.hypot(self.se, ratio * other.se) / abs(other.value))


class Range(NamedTuple):
    published: str
    low: float
    high: float


def about(value: float) -> Range:
    return Range(f"{value:g}", value * (1 - NEAR), value * (1 + NEAR))


def of_order(value: float) -> Range:
    return Range(f"{value:g}", value / FACTOR, value * FACTOR)


def same_as(value: float) -> Range:
    return Range(f"{value:g}", value - SAME, value + SAME)


def above(value: float) -> Range:
    return Range(f"> {value:g}", value, math.inf)


class Claim(NamedTuple):
    name: str
    source: str
    statement: str
    accepted: Range
    ours: Estimate

    @property
    def verdict(self) -> str:
        """Two standard errors either way must lie inside the range to agree, and outside it to disagree."""
        low, high = self.ours.value - 2 * self.ours.se, self.ours.value + 2 * self.ours.se
        if self.accepted.low <= low and high <= self.accepted.high:
            return "agrees"
        return "disagrees" if high < self.accepted.low or low > self.accepted.high else "undecided"
