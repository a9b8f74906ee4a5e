import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpi_motor import InputError
from mpi_motor.lab.measurements import read_measurements
from mpi_motor.lab.numbers import parse_number
from mpi_motor.lab.problem import pose_problem

HEADER = "speed_hz,torque,stators,speed_hz_se"
ROWS = [(12.5, 4010.0, 8, 0.4), (160.25, 3100.5, 8, 5.0), (290.0, 120.0, 1, 9.5)]


def table(header=HEADER, scales=(1, 1, 1, 1), delimiter=",", decimal=".", cell="{}"):
    lines = [[cell.format(repr(v * s).replace(".", decimal)) for v, s in zip(row, scales, strict=True)] for row in ROWS]
    return "\n".join(delimiter.join(line) for line in [header.split(","), *lines]) + "\n"


RADIANS = 2 * math.pi, 1, 1, 2 * math.pi
FORMS = {
    "byte-order mark": table().encode("utf-8-sig"),
    "UTF-16 with tabs": table(delimiter="\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": table().encode("utf-16-le"),
    "Windows code page": ("Mesures à 23 °C\n" + table(HEADER.replace("torque", "Torque (pN·nm)"))).encode("cp1252"),
    "Mac line ends": table().replace("\n", "\r"),
    "semicolons and decimal commas": table(delimiter=";", decimal=","),
    "tabs and decimal commas": table(delimiter="\t", decimal=","),
    "quoted decimal commas": table(decimal=",", cell='"{}"'),
    "thousands": table(delimiter=";", decimal=",").replace("4010,0", "4.010").replace("3100", "3 100"),
    "sep line": "sep=;\n" + table(delimiter=";"),
    "title rows": "Strain 7, speed and torque,,,\n\n2026-03-01,,,\n" + table(),
    "empty rows": table().replace("\n", "\n,,,\n\n"),
    "empty first column": "".join(f",{line},\n" for line in table().splitlines()),
    "comments": "# bead assay\n# " + table() + "# end\n",
    "letter case and spaces": table(" SPEED_HZ, Torque ,STATORS,Speed_Hz_SE", cell=" {} "),
    "units in headers": table("Speed (Hz),Torque [pN nm],Number of stators,Speed error (Hz)"),
    "units after a slash": table("speed / Hz,torque/pNnm,# stators,SE (Hz)"),
    "rad/s": table("Speed (rad/s),torque,stators,speed SE", RADIANS),
    "rad s⁻¹": table("ω [rad s⁻¹],torque,stators,ω error", RADIANS),
    "snake case": table("speed_rad_s,torque_pn_nm,n_stators,speed_rad_s_se", RADIANS),
    "rpm and N m": table("Speed (rpm),Torque (N m),stators,speed error", (60, 1e-21, 1, 60)),
    "a row of units": table("Speed,Torque,Stators,Speed SE").replace("\n", "\nHz,pN nm,-,Hz\n", 1),
    "other columns": "".join(f"cell,{line}\n" for line in table().splitlines()),
}


def read(content, decimal=None):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_measurements(Path("data.csv"), decimal)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_file_s_fit_input(folder, form):
    inputs = []
    for content in table(), FORMS[form]:
        columns = read(content).columns
        assert set(columns) == set(HEADER.split(","))
        np.testing.assert_allclose([columns[name] for name in HEADER.split(",")], np.transpose(ROWS), rtol=1e-12)
        inputs.append(pose_problem(Path("data.csv"), "k_plus", None, [], None).motors(np.array([1e4])))
    assert inputs[0] == inputs[1]
    assert inputs[0][0].total_drag == pytest.approx(4010 / (2 * math.pi * 12.5))


def test_what_was_read_is_said(folder):
    said = read("Speed (rad/s);Bead radius (nm);Notes\n62,8;250;x").description
    for part in "1 row", "semicolons and decimal commas", "speed in rad/s", "bead radius in nm", "not used: 'Notes'":
        assert part in said


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("speed_hz,Bead diameter (µm)\n5,0.5".encode("cp1252"), {"bead_diameter": 0.5}),
        ("speed_hz,bead radius (nm),viscosity (cP)\n5,250,2", {"bead_diameter": 0.5, "viscosity": 2}),
        ("speed_hz,load,speed_hz_se\n5,1,", {"load": 1}),
        ("speed_hz,torque,load\n5,300,10", {"load": 10}),
        ("speed_hz,torque,torque_se\n5,300,30", {"torque": 300, "speed_hz_se": 0.5}),
        ("speed_hz,load,error (%)\n5,1,10", {"load": 1, "speed_hz_se": 0.5}),
        ("speed_hz,load,external_torque\n5,1,-20", {"load": 1, "external_torque": -20}),
    ],
    ids=str,
)
def test_other_columns(folder, content, expected):
    assert {name: column[0] for name, column in read(content).columns.items()} == pytest.approx(
        {"speed_hz": 5, **expected}
    )


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "no line names a speed"),
        ("10,500\n20,400", "no line names a speed"),
        ("speed_hz,torque\n", "no measurements"),
        ("speed,torque\n10,500", "has no unit"),
        ("Speed (1/s),torque\n10,500", "not known"),
        ("speed_hz,Torque (pN)\n10,500", "not known"),
        ("speed_hz,bead size\n10,1", "diameter or a radius"),
        ("speed_hz,torque,error\n10,500,1", "speed's error or the torque's"),
        ("speed_hz,Speed (rpm),load\n1,60,1", "Keep one"),
        ("speed_hz;torque\n10;1,234", "--decimal"),
        ("speed_hz;torque\n10;1.234", "--decimal"),
        ("speed_hz;torque\n10,5;500.5", "mixes"),
        ("speed_hz,torque\n10,5,500,5", "line 2 has more cells"),
        ("speed_hz,torque\n10,500\nn/a,400", "line 3"),
        ("speed_hz,torque\n10,nan", "not a number"),
        ("speed_hz,torque\n10", "has nothing"),
        ("speed_hz,torque\n0,500", "zero speed"),
        ("speed_hz,load\n10,-1", "out of range"),
        ("speed_hz,load,stators\n10,1,2.5", "not whole"),
        ("speed_hz,load,speed_hz_se\n10,1,0", "above 0"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00workbook", "not a text file"),
    ],
    ids=str,
)
def test_what_is_ambiguous_or_wrong_is_refused(folder, content, said):
    with pytest.raises(InputError, match=f"data.csv: .*{said}"):
        read(content)


def test_the_decimal_option_settles_an_ambiguous_number(folder):
    assert [read("speed_hz;torque\n10;1,234", mark).columns["torque"][0] for mark in ".,"] == [1234, 1.234]


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_reads_back_with_either_mark(value):
    assert parse_number(repr(value), ".") == parse_number(repr(value).replace(".", ","), ",") == value
