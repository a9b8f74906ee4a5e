"""Decides which rows of a table are measurements, and keeps count of the rest."""

import operator
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from mpi_motor.errors import InputError
from mpi_motor.lab.cells import Row
from mpi_motor.lab.numbers import parse_number, split_cell
from mpi_motor.lab.table import Table, same_name
from mpi_motor.wording import counted

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_SUMMARY = (
    r"(\S+[ _])?(means?|averages?|avg|median|total|mittelwert|moyenne)(\W*(s\.?d|s\.?e\.?m?|std))?\W*(\(.*\))?|.*平均.?"
)
# These could also be a cell's label, so they count only at the foot of a table or under another summary.
_FURTHER_SUMMARY = (
    r"(s\.?d|s\.?e\.?m?|std|st(d|andard)?\.? ?(dev|err)[\w.]*|sum|min(imum)?|max(imum)?|count|var(iance)?|cv|\d+%)\W*"
)
COMMENT = "starting with #, as a comment does; if that is part of a label, add --column label=1"


class Account:
    """The lines that were left out, by reason."""

    def __init__(self) -> None:
        self._lines: defaultdict[str, dict[int, None]] = defaultdict(dict)

    def leave_out(self, lines: Iterable[int], reason: str) -> None:
        for line in lines:
            self._lines[reason][int(line)] = None

    def keep(self, table: Table, unwanted: Callable[[Row], object], reason: str) -> Table:
        dropped = {row.line for row in table.rows if unwanted(row)}
        self.leave_out(sorted(dropped), reason)
        return table._replace(rows=[row for row in table.rows if row.line not in dropped])

    def __iter__(self) -> Iterator[str]:
        for reason, lines in self._lines.items():
            listed = ", ".join(map(str, list(lines)[:8])) + ", …" * (len(lines) > 8)
            yield f"left out {counted(len(lines), 'row')} (line{'s' * (len(lines) > 1)} {listed}) {reason}."


def _summary_lines(table: Table) -> set[int]:
    def says(pattern: str, row: Row) -> bool:
        words = (cell for cell in row.cells if len(cell) < 60 and not cell.replace(".", "").isdigit())
        return any(re.fullmatch(pattern, cell, re.IGNORECASE) for cell in words)

    lines, after_summary = set(), False
    for row in table.rows:
        at_the_foot = row is table.rows[-1] and sum(says(_FURTHER_SUMMARY, other) for other in table.rows) == 1
        further = says(_FURTHER_SUMMARY + "|n" * after_summary, row) and (after_summary or at_the_foot)
        if after_summary := says(_SUMMARY, row) or further:
            lines.add(row.line)
    return lines if len(lines) < len(table.rows) else set()  # a table of nothing but means is the data


def measurement_rows(table: Table, account: Account) -> Table:
    def repeats_header(row: Row) -> bool:
        return all(same_name(cell, header.written) for cell, header in zip(row.cells, table.headers, strict=True))

    account.leave_out(table.headings, "of text under the header")
    table = account.keep(table, lambda row: table.is_comment(row) and not row.cells[0].endswith(("!", "/A")), COMMENT)
    table = account.keep(table, repeats_header, "repeating the header")
    summaries = _summary_lines(table)
    return account.keep(table, lambda row: row.line in summaries, "summarising others, as a mean or a total does")


def _number(text: str) -> float | None:
    return next((number for mark in ".," if (number := parse_number(text, mark)) is not None), None)


def _matches(cell: str, sign: str, wanted: str) -> bool:
    number = _number(cell)
    if sign in _COMPARISONS:
        return number is not None and _COMPARISONS[sign](number, _number(wanted) or 0.0)
    options = [option.strip() for option in (wanted, *wanted.split(","))]
    equal = any(cell.casefold() == o.casefold() or (number is not None and number == _number(o)) for o in options)
    return equal == (sign == "=")


def split_condition(condition: str) -> tuple[str, str, str]:
    found = re.fullmatch(r"(.+?)\s*(<=|>=|!=|==?|<|>)\s*(.*)", condition.strip(), re.DOTALL)
    if not found or (found[2] in _COMPARISONS and _number(found[3]) is None):
        raise InputError(f"--where {condition} is not a condition. Write strain=WT, stators=1,2, cell!=7 or 'load<5'.")
    return found[1], found[2].replace("==", "="), found[3]


def place_of(table: Table, name: str, asker: str) -> int:
    """A column's, by its header, its meaning or its number."""
    headers = list(enumerate(table.headers))
    places = [at for at, header in headers if same_name(header.written, name)]
    places += [at for at, h in headers if (same_name(h.quantity, name) and h.part == "value") or name == str(at + 1)]
    if not places:
        known = ", ".join(repr(header.written) for header in table.headers if header.written)
        raise InputError(f"{asker}: there is no column {name!r}. Choose from {known}.")
    return places[0]


def group_labels(table: Table, at: int) -> list[str]:
    """WT and wt are one group, and so are 23 and 23.0."""
    spelt: dict[str, str] = {}
    cells = [(" ".join(row.cells[at].split()), _number(row.cells[at])) for row in table.rows]
    return [spelt.setdefault(cell.casefold(), cell) if number is None else f"{number:.12g}" for cell, number in cells]


def is_zero(cell: str) -> bool:
    return _number(split_cell(cell).number) == 0


def selected_rows(table: Table, conditions: Sequence[str]) -> Table:
    """Values are compared as the file has them, in its units."""
    for condition in conditions:
        name, sign, wanted = split_condition(condition)
        place = place_of(table, name, f"--where {condition}")
        present = list(dict.fromkeys(row.cells[place] for row in table.rows))
        # A misspelt value would otherwise leave out, or keep, rows without a word.
        whole = sign in _COMPARISONS or any(_matches(cell, "=", wanted) and cell == wanted for cell in present)
        absent = [] if whole else [one for one in wanted.split(",") if not any(_matches(c, "=", one) for c in present)]
        rows = [row for row in table.rows if _matches(row.cells[place], sign, wanted)]
        if absent or not rows:
            listed = ", ".join(present[:20]) + ", …" * (len(present) > 20)
            problem = f"no row has {absent[0]!r}" if absent else "no row is left"
            raise InputError(f"--where {condition}: {problem}. That column has {listed}.")
        table = table._replace(rows=rows)
    return table
