import math
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpi_motor import InputError
from mpi_motor.config.load import load_draft
from mpi_motor.fitting.problem import FitOptions, pose_problem
from mpi_motor.lab.cell_values import parse_number
from mpi_motor.lab.read import Reading, read_measurements
from mpi_motor.lab.row_motors import motors_of
from mpi_motor.model.bead import bead_drag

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
    "numpy's savetxt": "# " + table(delimiter=" ", cell="{}e0"),
    "aligned with spaces": table("Speed (Hz),Motor torque,Stator number,Speed error", delimiter="   "),
    "spaces and units": table("Speed (Hz),Torque (pN nm),N,Speed_SE", delimiter=" "),
    "R's write.table": "".join(
        (f'"{at + 6}" {line}' if at else line) + "\n" for at, line in enumerate(table(delimiter=" ").splitlines())
    ),
    "R's names": table("Speed..Hz.,Torque..pN.nm.,Stator.number,Speed.SE..Hz."),
    "MATLAB's names": table("Speed_Hz_,Torque_pNNm_,NumStators,SpeedSEM_Hz_"),
    "Origin": table("Speed,Torque,Stators,Speed SE", delimiter="\t").replace(
        "\n", "\nHz\tpN nm\t\tHz\nwild type\twild type\t\t\n", 1
    ),
    "pandas's flat names": table("speed_hz_mean,torque_mean,stators,speed_hz_sem"),
    "pandas's two header rows": table("speed_hz,torque,stators,speed_hz").replace("\n", "\nmean,mean,mean,sem\n", 1),
    "two files joined": table().replace("\n290", f"\n{HEADER}\n290"),
    "units in cells": table("Speed,Torque,stators,Speed SE")
    .replace(",4010", " Hz,4010")
    .replace(",3100", "Hz,3100")
    .replace("290.0,", "17400 rpm,")
    .replace(",0.4", ",0.4 Hz")
    .replace(",5.0", ",5 Hz")
    .replace(",9.5", ",9.5 Hz"),
}


def read(content, decimal=None, **flags):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    (data,) = read_measurements(Path("data.csv"), Reading(decimal, **flags))
    return data


def pose(content, *overrides, **flags):
    Path("data.csv").write_text(content, encoding="utf-8")
    options = FitOptions(["stator_torque"], Reading(**flags), overrides=overrides)
    return pose_problem([Path("data.csv")], load_draft(None, overrides), options)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_file_s_fit_input(folder, form):
    inputs = []
    for content in table(), FORMS[form]:
        columns = (data := read(content)).columns
        assert set(columns) == set(HEADER.split(","))
        np.testing.assert_allclose([columns[name] for name in HEADER.split(",")], np.transpose(ROWS), rtol=1e-12)
        inputs.append(motors_of(data, {}))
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
        ("speed_hz,load\n５,１．５", {"load": 1.5}),
        ("speed_hz,torque,load\n5,300,10", {"load": 10}),
        ("speed_hz,torque,torque_se\n5,300,30", {"torque": 300, "speed_hz_se": 0.5}),
        ("speed_hz,load,error (%)\n5,1,10", {"load": 1, "speed_hz_se": 0.5}),
        ("speed_hz,load,external_torque\n5,1,-20", {"load": 1, "external_torque": -20}),
        ("speed_hz,load,Temp (°C),kPlus (1/s)\n5,1,23,900", {"load": 1, "temperature": 296.15, "k_plus": 900}),
        ("speed_hz,load,T [K],hook_soft\n5,1,23,900", {"load": 1, "temperature": 23, "hook_soft": 900}),
        (
            "speed_hz,bead_diameter,Orbit radius (nm),Gap (nm),stub_drag\n5,1,200,10,0.1",
            {"bead_diameter": 1, "orbit_radius": 0.2, "wall_distance": 0.51, "stub_drag": 0.1},
        ),
        *[
            (f"speed_hz,{header}\n5,0.5", {"bead_diameter": 0.5})
            for header in ("BeadDiameter__m_", "Bead.diameter...m.", "Bead.diameter..µm.", "Bead diameter (?m)")
        ],
        ("speed_hz,BeadDiameter_m_\n5,5e-7", {"bead_diameter": 0.5}),
        ("speed_hz,Bead diameter (μm)\n5 ± 1,0.5".encode("cp932"), {"bead_diameter": 0.5, "speed_hz_se": 1}),
        ("speed_hz,load\n5 +/- 0.5,1 ± 0.1", {"load": 1, "speed_hz_se": 0.5}),
        ("speed_hz;load\n5,0±10%;1", {"load": 1, "speed_hz_se": 0.5}),
        ("Speed (rpm; mean ± SD),load,n\n300 ± 60,1,4", {"load": 1, "speed_hz_se": 0.5}),
        ("Mean speed (Hz),SD,cells counted,n,load\n5,2,x,16,1", {"load": 1, "speed_hz_se": 0.5}),
        ("speed_hz,speed_hz_std,n,N,load\n5,2,16,3,1", {"load": 1, "speed_hz_se": 0.5, "stators": 3}),
        (",speed_hz,speed_hz,speed_hz\n,mean,std,count\nload,,,\n1,5,2,16", {"load": 1, "speed_hz_se": 0.5}),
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
        ("speed_hz,torque\n10,500\nstuck,400", "line 3.*not a number"),
        ("speed_hz,torque\n10,500\n10-20,400", "line 3.*not a number"),
        ("speed_hz,torque\n10,nan", "no measurements"),
        ("speed_hz\ttorque\tstators\n10\t\t4", "no measurements"),
        ("speed_hz,torque\n10→20,400", "not a number"),
        ("speed_hz torque stators\n10 500 1\n20 2", "line 3 has fewer cells"),
        ('speed_hz,torque,note\n1,2,"a\n3,4,b\n5,6,c\n7,8,d', "line 2 has a quote"),
        ("speed_hz,load,temperature\n10,1,23", "too cold for kelvin"),
        ("speed_hz,bead_diameter,orbit_radius\n10,1,80", "far for µm"),
        ("speed_hz,bead_diameter\n10,500", "not in um, add --column"),
        ("speed_hz,load,n\n10,1,3", "stators or measurements"),
        ("Mean speed (Hz),SEM,load,N\n10,1,1,3", "stators or measurements"),
        ("speed_hz,load,Stators per motor\n10,1,3", "may be stators"),
        ("speed_hz,bead_diameter,Eccentricity\n10,1,0.2", "may be orbit_radius"),
        ("speed_hz,load,rotor_darg\n10,1,0.2", "may be rotor_drag"),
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


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        *[(f"x,1,2,{cell}", "no value for 'speed_hz'") for cell in ("", "NaN", "NA", "n/a", "#DIV/0!", "-", "None")],
        ("x,,2,5", "no value for 'load'"),
        ("measured on Tuesday", "no value"),
        *[(f"{label},1,2,11.5", "summarising") for label in ("Mean", "AVERAGE:", "WT mean", "Mean ± SD", "SD")],
        *[(f"{label},1,2,2.1", "starting with #") for label in ("#b", "# 4")],
        ("x,1,0,0", "no stators"),
        ("x,1,2,0", "zero speed"),
    ],
)
def test_a_row_that_is_no_measurement_is_left_out_and_counted(folder, row, reason):
    (data,) = pose(f"cell,load,stators,speed_hz\na,1,2,11\nb,1,2,12\nn,1,2,13\n{row}\n").data
    assert data.columns["speed_hz"].tolist() == [11, 12, 13]
    (warning,) = data.warnings
    assert warning.startswith("left out 1 row (line 5)")
    assert reason in warning


@given(st.lists(st.sampled_from(["a,1,2,5", "b,2,1,7", "#c,1,2,5", "Mean,1,2,6", "d,1,,5", "e,1,0,0", "f,NA,2,5"])))
def test_every_row_is_either_used_or_counted(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "counted.csv"
    path.write_text("\n".join(["cell,load,stators,speed_hz", "z,1,1,3", *rows]))
    (data,) = read_measurements(path)
    assert len(data.lines) == 1 + sum(row[0] in "ab" for row in rows)
    assert len(data.lines) + sum(int(warning.split()[2]) for warning in data.warnings) == 1 + len(rows)


def test_a_label_may_start_with_a_hash_if_it_is_named(folder):
    assert len(read("cell,load,speed_hz\n# 1,1,5\n#2,1,6", column=["label=cell"]).lines) == 2


def test_each_key_s_column_sets_it_for_its_row(folder):
    header = "speed_hz,bead_diameter,orbit_radius,wall_distance,temperature,coupling,rate_ratio"
    problem = pose(f"{header}\n5,1,0.2,0.52,289,Rigid,1\n6,1,0.3,0.6,310,hook,2", "motor.k_plus=5")
    first, second = sorted(motors_of(problem.data[0], problem.fixed), key=lambda motor: motor.temperature)
    assert (first.temperature, first.coupling, first.stator.rate_at(-0.5)) == (289, "rigid", 24000)
    assert (second.temperature, second.coupling, second.stator.rate_at(-0.5)) == (310, "hook", 48000)
    assert [first.load, second.load] == [bead_drag(1, 1, 0.2, 0.52, 0), bead_drag(1, 1, 0.3, 0.6, 0)]


STRAINS = "Strain,cell,load,NumStators,speed_hz\nWT,1,3,2,12\nWT,2,1,2,35\nmut,3,3,2,15\nmut,4,1,4,44\n"


def test_every_guess_is_a_warning(folder):
    (warning,) = pose(STRAINS).warnings
    assert "'Strain' has 2 values" in warning
    assert pose(STRAINS, where=["strain=wt"]).warnings == []
    beads = "speed_hz,bead_diameter\n5 ± 1,1\n6 ± 1,1"
    said = " ".join(pose(beads).warnings)
    assert all(guess in said for guess in ("taken to have 8", "no orbit", "taken as a standard error"))
    assert (
        len(pose(beads, *(f"motor.{k}=2" for k in ("stators", "viscosity", "orbit_radius", "wall_distance"))).warnings)
        == 1
    )


@pytest.mark.parametrize(
    ("where", "speeds"),
    [(["strain=mut"], [15, 44]), (["cell!=2,3"], [12, 44]), (["stators=2.0", "load < 2"], [35]), (["2>=4"], [44])],
)
def test_where_chooses_rows(folder, where, speeds):
    assert read(STRAINS, where=where).columns["speed_hz"].tolist() == speeds


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"where": ["strain=WT,mutt"]}, "no row has 'mutt'. That column has WT, mut"),
        ({"where": ["strain!=mutt"]}, "no row has 'mutt'"),
        ({"where": ["medium=LB"]}, "no column 'medium'"),
        ({"where": ["strain"]}, "not a condition"),
        ({"column": ["statos=cell"]}, "Did you mean stators"),
        ({"column": ["viscosity=eta"]}, "no column has that header"),
        ({"column": ["stators=cell"]}, "both stators"),
        ({"sheet": "a"}, "not an .xlsx"),
    ],
    ids=str,
)
def test_a_mistaken_flag_is_refused(folder, flags, said):
    with pytest.raises(InputError, match=said):
        read(STRAINS, **flags)


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("Rate (rpm);Size;k\n300;500;3", ["speed_hz=rate (RPM)", "bead_diameter (nm)=Size", "stators=k"]),
        ("5 0.5 3\n", ["speed_hz=1", "bead_diameter=2", "stators=3"]),
        ("Trial A\nx,y,stators\n5,0.5,3\n", ["speed_hz=1", "bead_diameter=2"]),
        ("speed,diameter,N,height\n5,0.5,3,7", ["speed_hz=speed", "ignore=height"]),
    ],
)
def test_column_names_what_a_header_does_not(folder, content, column):
    found = {name: values[0] for name, values in read(content, column=column).columns.items()}
    assert found == pytest.approx({"speed_hz": 5, "bead_diameter": 0.5, "stators": 3})


def test_a_workbook_gives_what_its_csv_does(folder):
    expected = read(table()).columns
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"about": ["bead assay"]}).to_excel(book, sheet_name="Notes")
        pd.read_csv("data.csv").to_excel(book, sheet_name="WT", startrow=2, startcol=1)
    np.testing.assert_equal(read_measurements(Path("book.xlsx"))[0].columns, expected)

    book = openpyxl.load_workbook("book.xlsx")
    book.copy_worksheet(book["WT"]).merge_cells("E4:E6")
    book.save("book.xlsx")
    with pytest.raises(InputError, match="Choose one with --sheet"):
        read_measurements(Path("book.xlsx"))
    assert read_measurements(Path("book.xlsx"), Reading(sheet="wt copy"))[0].columns["stators"].tolist() == [8, 8, 8]


def test_clockwise_speeds_are_turned_round_unless_a_field_drives_them(folder):
    clockwise = "speed_hz,load\n-20,1\n-5,4\n"
    assert pose(clockwise).data[0].columns["speed_hz"].tolist() == [20, 5]
    assert "clockwise" in pose(clockwise).warnings[0]
    assert pose(clockwise, "motor.external_torque=-5000").data[0].columns["speed_hz"].tolist() == [-20, -5]
    with pytest.raises(InputError, match="negative speed among positive"):
        pose(clockwise + "20,1")


def test_the_ends_of_a_digitised_curve(folder):
    problem = pose("speed_hz,torque,stators\n-0.4,1660,4\n38,1615,4\n300,-3,4")
    speeds, stall = problem.data
    assert speeds.lines.tolist() == [3, 4]
    assert motors_of(speeds, {})[1].load == 0
    assert stall.columns["stall_torque"].tolist() == [1660]
    with pytest.raises(InputError, match="line 3 has a negative torque"):
        pose("speed_hz,torque\n38,1615\n300,-300")


@given(
    st.text('0123456789,;. \t\n"#±%eNn-', max_size=60), st.sampled_from(["speed_hz,load", "speed_hz torque SD n", ""])
)
def test_any_text_is_read_or_refused(tmp_path_factory, body, header):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(f"{header}\n{body}", encoding="utf-8")
    try:
        parts = read_measurements(path)
    except InputError as error:
        message = str(error)
    else:
        message = parts[0].description
        assert all(np.isfinite(values).all() for data in parts for values in data.columns.values())
    assert message.startswith(str(path))
