"""The quantitative statements of the Supporting Information, each with our value for it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mpi_motor.analysis.curves import slowest_first
from mpi_motor.model.hook import hook_stiffness
from mpi_motor.model.resolution import make_motor, resolve
from mpi_motor.paper.data import DEFAULT_DRAG, PRINTED_DRAG, S2_LOADS, PaperData
from mpi_motor.paper.verdicts import Claim, Estimate, Range, about, above, of_order, same_as


def _read(row: Any, column: str, scale: float = 1.0) -> Estimate:
    row = row.iloc[0] if isinstance(row, pd.DataFrame) else row
    return Estimate(scale * row[column], scale * row[f"{column}_se"])


def _spread(table: pd.DataFrame, column: str) -> Estimate:
    """Give the largest value over the smallest."""
    return _read(table.loc[table[column].idxmax()], column).over(_read(table.loc[table[column].idxmin()], column))


def _compliance() -> Iterator[Claim]:
    motor = make_motor({})
    for name, twist, published in ("soft", 0.0, motor.hook_soft), ("stiff", 2 * math.pi, motor.hook_stiff):
        statement = f"the hook's stiffness at {'low' if name == 'soft' else 'high'} load is as in Table S1 (pN nm/rad)"
        yield Claim(f"s1_{name}", "§2, Fig. S1", statement, about(published), Estimate(hook_stiffness(motor, twist)))


def _peak(data: PaperData, drag: float, load: float) -> Estimate:
    """Give the highest density of moving times, over that of the shortest ones that are well sampled."""
    bins = data.distribution(drag, load, "moving").density(5).query("count >= 20")
    return _read(bins.loc[bins["density"].idxmax()], "density").over(_read(bins, "density"))


def _dwell_times(data: PaperData, drag: float) -> Iterator[Claim]:
    curve, shape = slowest_first(data.runs("dwell-means", rotor_drag=drag)), data.curves("dwell-means", rotor_drag=drag)
    slow, fast = curve.iloc[0], curve.iloc[-1]

    def claim(name: str, statement: str, accepted: Range, ours: Estimate) -> Claim:
        name = f"s2_{name}" + ("_table_drag" if drag == PRINTED_DRAG else "")
        return Claim(name, f"§3, Fig. S2, ξ_R = {drag:g}", statement, accepted, ours)

    yield claim("longest_wait", "⟨t_w⟩ at the highest load (ms)", of_order(1), _read(slow, "t_wait", 1e3))
    yield claim("shortest_wait", "⟨t_w⟩ at the lowest load (ms)", of_order(0.1), _read(fast, "t_wait", 1e3))
    yield claim("longest_move", "⟨t_m⟩ at the highest load (ms)", of_order(50), _read(slow, "t_move", 1e3))
    yield claim("shortest_move", "⟨t_m⟩ at the lowest load (ms)", of_order(0.005), _read(fast, "t_move", 1e3))
    span = _read(slow, "t_move").over(_read(fast, "t_move"))
    decades = Estimate(math.log10(span.value), span.se / span.value / math.log(10))
    yield claim("move_decades", "orders of magnitude by which ⟨t_m⟩ falls", about(4), decades)
    crossover = _read(shape, "crossover")
    yield claim("crossover", "the speed at which ⟨t_m⟩ = ⟨t_w⟩ (Hz)", about(170), crossover)
    yield claim("crossover_at_knee", "that speed over the knee's", about(1), crossover.over(_read(shape, "knee")))
    for load in S2_LOADS.values():
        cv = Estimate(*data.distribution(drag, load, "waiting").statistics(()).loc["cv", ["value", "se"]])
        yield claim(f"exponential_{load:g}", f"waiting times are exponential: CV at load {load:g}", same_as(1), cv)
    for load in S2_LOADS.values():
        statement = f"moving times are peaked: highest over earliest density at load {load:g}"
        yield claim(f"peaked_{load:g}", statement, above(1), _peak(data, drag, load))
    angle = _read(fast, "move_angle", 1 / fast["jump"])
    yield claim("move_angle", "the angle of a move at low load, in δ₀/N", about(1), angle)


def _plateau(data: PaperData) -> Iterator[Claim]:
    def by_ratio(ratio: float, column: str = "sigma") -> Estimate:
        return _read(data.curves("ratio", rate_ratio=ratio), column)

    def by_cutoff(cutoff: float) -> Estimate:
        return _read(data.curves("cutoff", cutoff=cutoff), "sigma")

    source = "§4, Fig. S3"
    yield Claim("s3_sigma_low_r", source, "Σ at r = 0.05", about(0.3), by_ratio(0.05))
    yield Claim("s3_sigma_high_r", source, "Σ at r = 1", about(0.6), by_ratio(1))
    for column, noun in ("knee", "the knee speed (Hz)"), ("concavity", "the concavity"):
        rise = by_ratio(1.2, column).minus(by_ratio(0, column))
        yield Claim(f"s3_{column}_rises", source, f"rise of {noun} from r = 0 to 1.2", above(0), rise)
    v_shaped = _read(data.curves("spring", rate_ratio=0, coupling="hook"), "sigma")
    statement = "a small plateau at r = 0 with the parabolic bottom only: its Σ less the V's"
    yield Claim("s3_small_plateau", source, statement, above(0), by_ratio(0).minus(v_shaped))
    deltas = data.curves("delta", potential="parabolic", stators=1).query("0.05 <= rate_ratio <= 1")
    largest = _read(deltas.loc[deltas["delta"].abs().idxmax()], "delta")
    yield Claim("s3_delta", source, "the Δ furthest from 0 for r from 0.05 to 1", Range("|Δ| < 1", -1, 1), largest)
    rise = by_cutoff(3).minus(by_cutoff(1))
    yield Claim("s3_cutoff_widens", source, "rise of Σ from δ_c = δ₀ to 3 δ₀", above(0), rise)
    accepted = Range("a little over 0.6", 0.6, about(0.6).high)
    yield Claim("s3_sigma_cutoff_3", source, "Σ at δ_c = 3 δ₀", accepted, by_cutoff(3))
    statement = "Σ levels off: at δ_c = 100 δ₀ over that at 20 δ₀"
    yield Claim("s3_cutoff_limit", source, statement, same_as(1), by_cutoff(100).over(by_cutoff(20)))


def _stator_family(data: PaperData, prefix: str, source: str, potential: str) -> Iterator[Claim]:
    curves = data.curves(potential)
    each = curves[["stall_torque", "stall_torque_se"]].div(curves["stators"], axis=0)
    for name, statement, ours in (
        ("speed_independent", "ω_max does not depend on N", _spread(curves, "omega_max")),
        ("torque_linear", "the stall torque per stator does not depend on N", _spread(each, "stall_torque")),
    ):
        yield Claim(f"{prefix}_{name}", source, f"{statement}: largest over smallest", same_as(1), ours)
    flattest = _read(curves.loc[curves["concavity"].idxmin()], "concavity")
    yield Claim(f"{prefix}_plateau", source, "a plateau, then a fall: the least concavity", above(0.1), flattest)


def _potentials(data: PaperData) -> Iterator[Claim]:
    yield from _stator_family(data, "symmetric", "§5, on the main text", "symmetric")
    yield from _stator_family(data, "s4", "§5, Fig. S4", "asymmetric")
    keys, source = resolve({"potential": "asymmetric"}), "§5, k₋/k₊ ≫ τ₋/τ₊"
    margin = Estimate(keys["k_minus"] / keys["k_plus"] * keys["stator_torque"] / keys["braking_torque"])
    statement = "Table S1 meets the condition: k₋/k₊ over τ₋/τ₊"
    yield Claim("s4_condition_met", source, statement, Range("≫ 1", 3, math.inf), margin)
    deltas = data.curves("asymmetric-condition", stators=1)
    met, broken = _read(deltas.iloc[-1], "delta"), _read(deltas.iloc[0], "delta")
    yield Claim("s4_condition_suffices", source, "Δ where it is well met (k₋/k₊ = 500)", same_as(0), met)
    size = Estimate(abs(broken.value), broken.se)
    yield Claim("s4_condition_needed", source, "|Δ| where it is broken (k₋/k₊ = 2)", above(0.1), size)

    source = "§5, Fig. S5"
    yield from _stator_family(data, "s5", source, "parabolic")
    statement = "the knee speed is almost the same for all N: largest over smallest"
    yield Claim("s5_same_knee", source, statement, same_as(1), _spread(data.curves("parabolic"), "knee"))
    rounded, sharp = (_read(data.curves(name, stators=8), "sigma") for name in ("parabolic", "symmetric"))
    yield Claim(
        "s5_wider_plateau", source, "the plateau is wider: Σ less the V's, N = 8", above(0), rounded.minus(sharp)
    )


def _spring(data: PaperData) -> Iterator[Claim]:
    source = "§5, Fig. S6"
    for ratio in 0, 0.5, 1:
        hook, rigid = (data.runs("spring", rate_ratio=ratio, coupling=kind) for kind in ("hook", "rigid"))
        ratios = [_read(hook.iloc[at], "speed_hz").over(_read(rigid.iloc[at], "speed_hz")) for at in range(len(hook))]
        worst = ratios[int(np.argmax([abs(each.value - 1) for each in ratios]))]
        statement = f"the spring hardly matters at r = {ratio:g}: the speed ratio furthest from 1"
        yield Claim(f"s6_same_curve_{ratio:g}", source, statement, same_as(1), worst)
    concavity = {r: _read(data.curves("spring", rate_ratio=r, coupling="hook"), "concavity") for r in (0, 0.5, 1)}
    yield Claim("s6_straight", source, "the concavity at r = 0", same_as(0), concavity[0])
    for low, high in (0, 0.5), (0.5, 1):
        rise = concavity[high].minus(concavity[low])
        yield Claim(f"s6_concavity_rises_{high:g}", source, f"its rise from r = {low:g} to {high:g}", above(0), rise)


def paper_claims(data: PaperData) -> list[Claim]:
    groups = _compliance(), _dwell_times(data, DEFAULT_DRAG), _dwell_times(data, PRINTED_DRAG)
    return [claim for group in (*groups, _plateau(data), _potentials(data), _spring(data)) for claim in group]
