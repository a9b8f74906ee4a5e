"""Parses TOML, and explains the usual slips in words."""

import re
import tomllib
from typing import Any

from mpi_motor.errors import InputError

DECIMAL_COMMA = "Write numbers with a decimal point and no thousands separator, as in 0.5 or 12000."
_SLIPS = {
    r"^[^\[]*\d,\d|\d,0\d": f"This looks like a decimal comma. {DECIMAL_COMMA}",
    r"\d\s*;\s*\d": "Separate values with commas, and write numbers with a decimal point.",
    r"[“”‘’„]": 'Use straight quotes (") in place of typographic ones.',
    r"(?<![\w.])\.\d|\d\.(?!\d)": "A number needs a digit on both sides of its point, as in 0.5 or 5.0.",
    r"(?<![\w.+-])0\d": "Write numbers without leading zeros.",
    r"=\s*[A-Za-z]": 'Put words in quotes, and formulas too, as in potential = "symmetric".',
    r"^\s*\w+ +\w+.*=": "Write a key's words with _ between them.",
    r"=\s*[-+\d.e]+ *[^-+\d.e\s]": 'Give a plain number, without a unit. A formula goes in quotes, as in "2 * k_plus".',
    r"[\[,]\s*-?[A-Za-z_]": 'Put a formula in quotes, as in [0, "2 * k_plus"].',
}


def _refuse_decimal_commas_in_lists(text: str) -> None:
    """Refuse a list that seems to have decimal commas. [0,5, 1,5] is valid TOML for four numbers, but was most likely
    meant as two.
    """
    for found in re.finditer(r"(\w+)[ \t]*=[ \t]*\[([^\]\"']*)\]", re.sub(r"#.*", "", text)):
        items = [item.strip() for item in re.split(r",\s+", found[2])]
        if len(items) > 1 and "." not in found[2] and any(re.fullmatch(r"-?\d+,\d+", item) for item in items):
            raise InputError(
                f"{found[1]} = [{found[2]}] seems to have decimal commas. {DECIMAL_COMMA} "
                "If they are separate values, put a space after every comma."
            )


def parse_toml(text: str) -> dict[str, Any]:
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        number = min(int(place[1]), len(lines)) if place else len(lines)
        line = lines[number - 1].split("#")[0].strip()
        if re.search("overwrite|twice|Duplicate", str(error)):
            remedy = "It is given twice. Keep one."
        else:
            hints = (hint for pattern, hint in _SLIPS.items() if re.search(pattern, line))
            remedy = next(hints, f"{error}. A config has lines of key = value under [motor], [sweep] and [run].")
        raise InputError(f"line {number}, {line[:80]!r}, is not valid TOML. {remedy}") from None
    _refuse_decimal_commas_in_lists(text)
    return tables
