"""Decides which rows of a table are measurements, and keeps count of the rest."""

import contextlib
import datetime
import operator
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from mpi_motor.errors import InputError, blaming
from mpi_motor.lab.cell_values import any_number, is_missing, split_cell
from mpi_motor.lab.find_table import Table, place_of, same_name
from mpi_motor.lab.formats.grid import Row
from mpi_motor.wording import counted, line_numbers, listed

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_SUMMARY = (
    r"(\S+[ _])?(means?|averages?|avg|median|total|mittelwert|moyenne)(\W*(s\.?d|s\.?e\.?m?|std))?\W*(\(.*\))?|.*平均.?"
)
# These could also be a cell's label, so they count only at the foot of a table or under another summary.
_FURTHER_SUMMARY = (
    r"(s\.?d|s\.?e\.?m?|std|st(d|andard)?\.? ?(dev|err)[\w.]*|sum|min(imum)?|max(imum)?|count|var(iance)?|cv|\d+%)\W*"
)
COMMENT = "starting with #, as a comment does; if that is part of a label, add --column label=1"


class LeftOut:
    """Keeps the lines that were left out, by reason, and gives a warning for each reason."""

    def __init__(self) -> None:
        self._lines: defaultdict[str, dict[int, None]] = defaultdict(dict)

    def leave_out(self, lines: Iterable[int], reason: str) -> None:
        for line in lines:
            self._lines[reason][int(line)] = None

    def keep(self, table: Table, unwanted: Callable[[Row], object], reason: str) -> Table:
        kept: list[Row] = []
        for row in table.rows:
            if unwanted(row):
                self.leave_out([row.line], reason)
            else:
                kept.append(row)
        return table._replace(rows=kept)

    def __iter__(self) -> Iterator[str]:
        for reason, lines in self._lines.items():
            yield f"left out {counted(len(lines), 'row')} ({line_numbers(list(lines))}) {reason}."


def _summary_lines(table: Table) -> set[int]:
    def says(pattern: str, row: Row) -> bool:
        words = (cell for cell in row.cells if len(cell) < 60 and not cell.replace(".", "").isdigit())
        return any(re.fullmatch(pattern, cell, re.IGNORECASE) for cell in words)

    lines, after_summary = set(), False
    for row in table.rows:
        at_the_foot = row is table.rows[-1] and sum(says(_FURTHER_SUMMARY, other) for other in table.rows) == 1
        further = says(f"{_FURTHER_SUMMARY}|n", row) if after_summary else at_the_foot and says(_FURTHER_SUMMARY, row)
        if after_summary := says(_SUMMARY, row) or further:
            lines.add(row.line)
    return lines if len(lines) < len(table.rows) else set()  # a table of nothing but means is the data


def measurement_rows(table: Table, left_out: LeftOut) -> Table:
    def repeats_header(row: Row) -> bool:
        return all(same_name(cell, header.written) for cell, header in zip(row.cells, table.headers, strict=True))

    left_out.leave_out(table.headings, "of text under the header")
    table = left_out.keep(table, lambda row: table.is_comment(row) and not row.cells[0].endswith(("!", "/A")), COMMENT)
    table = left_out.keep(table, repeats_header, "repeating the header")
    summaries = _summary_lines(table)
    return left_out.keep(table, lambda row: row.line in summaries, "summarising others, as a mean or a total does")


def _date(text: str) -> datetime.datetime | None:
    with contextlib.suppress(ValueError):
        if re.match(r"\d{4}-\d\d-\d\d", text):
            return datetime.datetime.fromisoformat(text).replace(tzinfo=None)
    return None


def _comparable(cell: str, wanted: str) -> tuple[Any, Any] | None:
    """Give both as numbers or as dates, if they are. A date without a time of day stands for the whole day."""
    if (moment := _date(wanted)) and (own := _date(cell)):
        return (own.date(), moment.date()) if ":" not in wanted else (own, moment)
    numbers = any_number(cell), any_number(wanted)
    return None if None in numbers else numbers


def _cells_meant(cells: Sequence[str], wanted: str, are_labels: bool) -> list[str]:
    """Find the cells that a value stands for. A label spelt exactly so shuts out those that only resemble it."""
    if are_labels and wanted in cells and not _date(wanted):
        return [wanted]
    pairs = {cell: _comparable(cell, wanted) for cell in cells}
    return [
        cell for cell, pair in pairs.items() if cell.casefold() == wanted.casefold() or (pair and pair[0] == pair[1])
    ]


def split_condition(condition: str) -> tuple[str, str, str]:
    found = re.fullmatch(r"(.+?)\s*(<=|>=|!=|==?|<|>)\s*(.*)", condition.strip(), re.DOTALL)
    if not found or (found[2] in _COMPARISONS and not _comparable(found[3], found[3])):
        raise InputError(f"--where {condition} is not a condition. Write strain=WT, stators=1,2, cell!=7 or 'load<5'.")
    return found[1], found[2].replace("==", "="), found[3]


def _cells_kept(cells: Sequence[str], sign: str, wanted: str, are_labels: bool) -> set[str]:
    if sign in _COMPARISONS:
        return {cell for cell in cells if (pair := _comparable(cell, wanted)) and _COMPARISONS[sign](*pair)}
    named = set[str]()
    for one in [wanted] if wanted in cells else map(str.strip, wanted.split(",")):
        if not (meant := _cells_meant(cells, one, are_labels)):  # a misspelt value would act without a word
            raise InputError(f"no row has {one!r}. That column has {listed(cells, 20)}.")
        named.update(meant)
    return named if sign == "=" else set(cells) - named


def selected_rows(table: Table, conditions: Sequence[str]) -> Table:
    """Apply --where. Values are compared as the file has them, in its units."""
    for condition in conditions:
        name, sign, wanted = split_condition(condition)
        place = place_of(table, name, f"--where {condition}")
        cells = list(dict.fromkeys(row.cells[place] for row in table.rows))
        with blaming(f"--where {condition}"):
            if not (kept := _cells_kept(cells, sign, wanted, are_labels=not table.headers[place].quantity)):
                raise InputError(f"no row is left. That column has {listed(cells, 20)}.")
        table = table._replace(rows=[row for row in table.rows if row.cells[place] in kept])
    return table


def _likeness(label: str) -> object:
    return label.casefold() if (number := any_number(label)) is None else number


def group_labels(table: Table, at: int) -> list[str]:
    """Give each row's label as it is written. Only in the column of a key are 23 and 23.0 one group."""
    labels = [" ".join(row.cells[at].split()) for row in table.rows]
    if not table.headers[at].quantity:
        return labels
    return [f"{own:.12g}" if isinstance(own := _likeness(label), float) else str(own) for label in labels]


def doubts_about_labels(table: Table, at: int) -> Iterator[str]:
    """Warn of labels that may have been meant as one, or as none."""
    alike, name = defaultdict(list), table.headers[at].written
    for label in dict.fromkeys(group_labels(table, at)):
        alike[_likeness(label)].append(label)
        if label in ("NA", "NaN", "nan", "N/A", "n/a", "<NA>") or (label.startswith("#") and is_missing(label)):
            yield f"{label!r} in {name!r} is taken as a group's label. If it marks a missing one, use --where."
    for first, second, *_ in (labels for labels in alike.values() if len(labels) > 1):
        yield f"{first!r} and {second!r} in {name!r} are taken as two groups. If they are one, spell them alike."


def is_zero(cell: str) -> bool:
    return any_number(split_cell(cell).number) == 0
