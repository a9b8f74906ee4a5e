"""Writes the figures, claims.csv and report.md from the finished sweeps."""

import itertools
import math
from collections import Counter
from pathlib import Path

from mpi_motor.paper import verdicts
from mpi_motor.paper.claims import paper_claims
from mpi_motor.paper.data import PaperData
from mpi_motor.paper.figures import paper_figures
from mpi_motor.paper.verdicts import Claim
from mpi_motor.results import source_of
from mpi_motor.tables import save_csv, with_error

_RULES = f"""\
Each statement is turned into a range by fixed rules: ±{verdicts.NEAR:.0%} for an approximate number, a factor of \
{verdicts.FACTOR:g} for a time read from a logarithmic axis, and ±{verdicts.SAME:g} for "the same" or "zero". \
We agree if our value ± 2 standard errors lies inside the range, and disagree if it lies outside; otherwise the \
claim is undecided. The equations of motion and the dwell times' definitions are reconstructed, so a \
disagreement may lie in the reconstruction as well as in the paper."""


def _row(claim: Claim) -> dict[str, object]:
    return {
        "claim": claim.name,
        "source": claim.source,
        "statement": claim.statement,
        "published": claim.accepted.published,
        "accepted_low": claim.accepted.low,
        "accepted_high": claim.accepted.high,
        "ours": claim.ours.value,
        "ours_se": claim.ours.se,
        "verdict": claim.verdict,
    }


def claims_in_markdown(claims: list[Claim]) -> str:
    lines = []
    for source, group in itertools.groupby(claims, lambda claim: claim.source):
        lines += [
            "",
            f"### {source}",
            "",
            "| statement | published | range | ours | verdict |",
            "|---|---|---|---|---|",
        ]
        for claim in group:
            published, low, high = claim.accepted
            accepted = f"> {low:.3g}" if high == math.inf else f"{low:.4g} to {high:.4g}"
            verdict = "**disagrees**" if claim.verdict == "disagrees" else claim.verdict
            cells = claim.statement, published, accepted, with_error(*claim.ours), verdict
            lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(lines)


def write_paper(folder: Path) -> str:
    """Write the figures and the claims, and give the outcome in a line."""
    data = PaperData(folder)
    claims = paper_claims(data)
    rows = [_row(claim) for claim in claims]
    save_csv({name: [row[name] for row in rows] for name in rows[0]}, folder / "claims.csv")
    pictures = [sheet.save(folder) for sheet in paper_figures(data)]
    count = Counter(claim.verdict for claim in claims)
    outcome = (
        f"Of {len(claims)} claims, {count['agrees']} agree, {count['disagrees']} disagree, "
        f"and {count['undecided']} are undecided."
    )
    if source_of(data.results("symmetric")).config.settings.refinement < 1:
        outcome += " This is the quick preview, with fewer loads and revolutions, and longer steps."
    parts = [
        "# Meacci and Tu (2009), Supporting Information, redone",
        outcome,
        _RULES,
        "## Claims\n" + claims_in_markdown(claims),
        "## Figures",
        *(f"### {picture.stem}\n\n![{picture.stem}]({picture.name})" for picture in pictures),
    ]
    (folder / "report.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return f"{outcome} See {folder / 'report.md'}."
