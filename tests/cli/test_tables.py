"""The tables that people read."""

import io
import re

import pytest
from support import call, rows_of

from mpi_motor.tables import rounded_error, write_table


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.6068112, 0.0008, "1.6068±0.0008"),
        (333.752, 0.176, "333.75±0.18"),
        (17912.0, 612.0, "17900±600"),
        (131234.0, 52000.0, "(1.3±0.5)e5"),
        (-0.00004, 0.3, "0.0±0.3"),
    ],
)
def test_a_value_has_the_digits_that_its_error_supports(value, error, text):
    assert rounded_error(value, error) == text


def test_the_summary_fits_a_terminal_says_each_note_once_and_shows_the_bias_where_it_is_larger(curves_file):
    printed = call("summary", curves_file)
    assert max(map(len, (printed.out + printed.err).splitlines())) <= 80
    assert printed.err.count("no-dwells") == 1
    assert "no-dwells" not in printed.out
    speed, bound = re.search(r" 50 +([\d.]+)±([\d.]+)\*", printed.out).groups()
    assert float(bound) == pytest.approx(5e-4 * float(speed), rel=0.25)
    load = printed.out.splitlines()[4].split()[1]
    assert (
        len(rows_of(call("summary", curves_file, "--csv", "--where", f"load={load}", "--where", "stators=1").out)) == 1
    )


def test_a_wide_table_comes_in_blocks_that_repeat_its_labels(monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    write_table(
        {"label": ["a", "b"], **{f"column_{at}": [1.5, at] for at in range(5)}}, text := io.StringIO(), labels=1
    )
    blocks = text.getvalue().split("\n\n")
    assert [block.split()[:3] for block in blocks[:2]] == [
        ["label", f"column_{at}", f"column_{at + 1}"] for at in (0, 2)
    ]
    assert max(map(len, text.getvalue().splitlines())) <= 30


def test_further_quantiles_come_with_their_bias_and_bad_ones_are_refused(curves_file):
    one = "summary", curves_file, "--where", "stators=1", "--where", "load=0.002"
    row = rows_of(call(*one, "--dwells", "--csv", "--quantiles", "0.99").out)[0]
    assert float(row["p90"]) < float(row["p99_low"]) < float(row["p99"]) > 20 * float(row["p99_bias"]) > 0
    assert "--quantiles" in call(*one, "--dwells", "--quantiles", "99", status=2).err
    assert "--dwells" in call(*one, "--quantiles", "0.9", status=2).err
