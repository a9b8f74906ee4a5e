"""Labels, workbooks and replicates."""

import datetime
import math
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mpi_motor import InputError
from mpi_motor.fitting.call import _source
from mpi_motor.lab.read import Reading, read_measurements


def read(content, groups=(), **flags):
    if isinstance(content, str):
        (path := Path("data.csv")).write_text(content, encoding="utf-8")
    else:
        path = content
    return read_measurements(path, Reading(**flags), groups=groups)


def workbook(rows, merges=(), formats=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    for address, form in (formats or {}).items():
        book.active[address].number_format = form
    book.save("data.xlsx")
    return Path("data.xlsx")


def with_xml(path, old, new):
    with zipfile.ZipFile(path) as before:
        parts = {name: before.read(name) for name in before.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as after:
        for name, data in parts.items():
            after.writestr(name, data.replace(old.encode(), new.encode()) if "worksheets/" in name else data)
    return path


VALUES = "5,50,63,77\n10,25,,38\n"
POINTS = [(5, 50), (5, 63), (5, 77), (10, 25), (10, 38)]
REPLICATES = [
    "Load,Speed (Hz),,\n,Rep 1,Rep 2,Rep 3",
    "Load,Speed (Hz),,\n,WT,mut,other",
    "Load,Speed (Hz),,",
    "Load,Speed,,\n,Hz,Hz,Hz",
    "Load,Speed (Hz),Speed (Hz),Speed (Hz)",
    "Load,Speed (Hz),Speed (Hz).1,Speed (Hz).2",
    "Load,Speed (Hz),Unnamed: 2,Unnamed: 3",
    "Load,Speed 1 (Hz),Speed 2 (Hz),Speed 3 (Hz)",
    "load,speed_hz_1,speed_hz_2,speed_hz_3",
    "load,speed_hz_rep1,speed_hz_rep2,speed_hz_rep3",
    "Load,Cell 1 speed (Hz),Cell 2 speed (Hz),Cell 3 speed (Hz)",
    "Load,Speed (Hz) (rep 1),Speed (Hz) (rep 2),Speed (Hz) (rep 3)",
]


def points(data):
    return list(zip(data.columns["load"], data.columns["speed_hz"], strict=True))


@pytest.mark.parametrize("header", REPLICATES)
def test_every_replicate_counts(folder, header):
    (data,) = read(f"{header}\n{VALUES}")
    assert points(data) == POINTS
    assert "columns 2, 3, 4 are taken as replicates" in data.warnings[0]


def test_replicates_under_a_merged_header(folder):
    rows = [["Load", "Speed (Hz)"], [None, "Cell 1", "Cell 2", "Cell 3"], [5, 50, 63, 77], [10, 25, None, 38]]
    (data,) = read(workbook(rows, ["B1:D1", "A1:A2"]), groups=["replicate"])
    assert points(data) == POINTS
    assert data.groups["replicate"].tolist() == ["Cell 1", "Cell 2", "Cell 3", "Cell 1", "Cell 3"]


def test_replicates_are_paired_and_their_summaries_left_aside(folder):
    assert points(read("load,speed_hz,load,speed_hz\n5,50,10,25\n6,40,,\n")[0]) == [(5, 50), (10, 25), (6, 40)]
    (data,) = read("Load,Speed (Hz),,,\n,A,B,Mean,SD\n5,50,60,55,7\n")
    assert (points(data), set(data.columns)) == ([(5, 50), (5, 60)], {"load", "speed_hz"})
    assert "'Speed (Hz) SD' is not used" in " ".join(data.warnings)


@pytest.mark.parametrize(
    ("content", "said"),
    [("Load,Speed (Hz),,\n5,50,3,12\n", "column 3 has no header"), ("torque,speed_hz,speed_hz\n500,5,6", "own torque")],
)
def test_what_only_resembles_replicates_is_refused(folder, content, said):
    with pytest.raises(InputError, match=said):
        read(content)


LABELS = ["Na", "H", "none", "-", "1.1", "1.10", "_WT", "wt", "WT", "007", "=1+1"]
LABELLED = "kind,load,speed_hz\n" + "".join(f"{label},1,{at + 1}\n" for at, label in enumerate(LABELS))


def test_labels_stay_as_written(folder):
    (data,) = read(LABELLED, groups=["kind"])
    assert data.groups["kind"].tolist() == LABELS
    assert ["two groups" in warning for warning in data.warnings] == [True, True]
    for at, label in enumerate(LABELS):
        assert read(LABELLED, where=[f"kind=={label}"])[0].columns["speed_hz"].tolist() == [at + 1]
    assert "'ion' has 2 values" in read("ion,load,speed_hz\nH,1,3\nNa,1,4\n")[0].warnings[0]


@pytest.mark.parametrize("column", [[], ["speed_hz_se=SEM"], ["speed_hz_sd=SEM"]])
def test_an_error_has_its_value_s_unit(folder, column):
    (data,) = read("Speed (rad/s),SEM,load\n400,4,1\n", column=column)
    assert data.columns["speed_hz_se"] == pytest.approx(4 / (2 * math.pi))
    (data,) = read("Speed,SEM,load\n600 rpm,60,1\n10 Hz,1,2\n", column=column)
    assert data.columns["speed_hz_se"].tolist() == [1, 1]


def test_a_stored_number_is_never_read_as_text(folder):
    rows = [["load", "speed_hz"], [3.142, "100,7 ± 3,0"], [10.603, "30,0 ± 0,9"]]
    for source in workbook(rows), _source(pd.DataFrame(rows[1:], columns=rows[0]), "frame"):
        assert points(read(source)[0]) == [(3.142, 100.7), (10.603, 30)]


@pytest.mark.parametrize(
    ("stored", "form"), [(3, '0.0"%"'), (3, "0\\%"), (0.03, "0.0%"), (90, '0" rpm"'), (1.5, "0.00")]
)
def test_a_number_means_what_its_format_shows(folder, stored, form):
    (data,) = read(workbook([["load", "speed_hz", "SEM"], [5, 50, stored]], formats={"C2": form}))
    assert data.columns["speed_hz_se"] == pytest.approx(1.5)


@pytest.mark.parametrize("row", [[1, 20, "=2*2.5"], [1, "=4*5", 5]])
def test_a_formula_without_a_value_is_named(folder, row):
    path = workbook([["bead_diameter", "speed_hz", "viscosity"], row])
    with pytest.raises(InputError, match=r"line 2.*formula.*never saved"):
        read(path)


def test_units_under_headers_that_are_merged_downwards(folder):
    rows = [["Stators", "Load", "Speed"], [None, "pN nm s/rad", "Hz"], [4, 5, 63.7], [None, 10, 31.8]]
    (data,) = read(workbook(rows, ["A1:A2", "A3:A4"]))
    assert (points(data), data.columns["stators"].tolist()) == ([(5, 63.7), (10, 31.8)], [4, 4])


def test_each_row_may_give_its_load_in_its_own_way(folder):
    parts = read("load,bead_diameter,torque,speed_hz\n5,,,63\n,1.0,,100\n,,900,20\n,,,7\n")
    assert [list(part.columns) for part in parts] == [[key, "speed_hz"] for key in ("bead_diameter", "load", "torque")]
    assert parts[0].warnings == ("left out 1 row (line 5) with no value for 'load'.",)


@pytest.mark.parametrize(
    "extra",
    [
        '</sheetData><mergeCells><mergeCell ref="F1:K1048576"/><mergeCell ref="A2:A1048576"/></mergeCells>',
        '<row r="99999"><c r="XFD99999" s="0"/></row></sheetData>',
        "".join(f'<row r="{line}"><c r="XFD{line}"><v>1</v></c></row>' for line in range(3, 3000)) + "</sheetData>",
    ],
    ids=["merged", "far cell", "wide rows"],
)
def test_a_small_workbook_takes_little_memory(folder, extra):
    path = with_xml(workbook([["load", "speed_hz"], [5, 50]]), "</sheetData>", extra)
    tracemalloc.start()
    try:
        outcome = points(read(path)[0])
    except InputError as error:
        outcome = str(error)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert outcome == [(5, 50)] or "spans over" in outcome
    assert peak < 1e8


@pytest.mark.parametrize(
    ("where", "speeds"),
    [
        ("Date=2025-03-03", [1, 2]),
        ("Date=2025-03-03 00:00:00", [1]),
        ("Date>2025-03-03", [3]),
        ("Date!=2025-03-04", [1, 2]),
    ],
)
def test_where_knows_dates(folder, where, speeds):
    dates = [datetime.datetime(2025, 3, 3), datetime.datetime(2025, 3, 3, 14, 30), datetime.datetime(2025, 3, 4)]
    rows = [["Date", "load", "speed_hz"], *([date, 1, at + 1] for at, date in enumerate(dates))]
    for source in workbook(rows), _source(pd.DataFrame(rows[1:], columns=rows[0]), "frame"):
        np.testing.assert_equal(read(source, where=[where])[0].columns["speed_hz"], speeds)
