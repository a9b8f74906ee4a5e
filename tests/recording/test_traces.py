"""A lab's own traces, as trackers and spreadsheets save them."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from support import assert_close, call, rows_of, write

import mpi_motor
from mpi_motor import InputError, read_recording
from mpi_motor.recording import steadiness

TIME = np.arange(1500) / 300
ANGLE = 2 * math.pi * np.cumsum(np.where((TIME > 2) & (TIME < 3), -30, 44) + 3 * np.sin(7 * TIME)) / 300
ANGLE -= ANGLE[0]
X, Y = 200 * np.cos(ANGLE), 200 * np.sin(ANGLE)
FRAME = np.arange(len(TIME))


def text_of(header, *columns, separator=",", form="{:.9g}"):
    return "\n".join([header, *(separator.join(map(form.format, row)) for row in zip(*columns, strict=True))]) + "\n"


PLAIN = text_of("time,angle", TIME, ANGLE)
SHUFFLED = np.random.default_rng(1).permutation(FRAME)
FILES = {
    "plain": (PLAIN, {}),
    "wrapped degrees": (
        text_of("Time [ms];θ (°)", 1e3 * TIME, np.degrees(ANGLE) % 360, separator=";").replace(".", ","),
        {},
    ),
    "wrapped radians": (text_of("# t phi", TIME + 7, (ANGLE + 4) % (2 * math.pi) - math.pi, separator=" "), {}),
    "rounded times": (text_of("time_s,angle_rev", TIME.round(3), ANGLE / (2 * math.pi)), {}),
    "a title and a total": ("Bead 3, x and y\n\n" + PLAIN + "Total,,\n", {}),
    "ImageJ": (
        text_of(" \tArea\tXM\tYM\tSlice", FRAME, 0 * X, X + 500, Y + 90, FRAME + 1, separator="\t"),
        {"frame_rate": 300},
    ),
    "TrackMate": (
        text_of(
            "TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME\nTrack ID,X,Y,T,Frame\n,(micron),(micron),(sec),",
            *(own[SHUFFLED] for own in (0 * FRAME, X / 1e3, Y / 1e3, TIME, FRAME)),
        ),
        {},
    ),
    "no headers": (text_of("", X, Y, separator="  "), {"column": ["x=1", "y=2"], "frame_rate": 300}),
    "own headers": (text_of("Uhr,W", 1e3 * TIME, np.degrees(ANGLE)), {"column": ["time (ms)=uhr", "angle (deg)=W"]}),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_a_trace_gives_the_same_angles_however_it_is_saved(folder, monkeypatch, name, encoding):
    for module in "scratch", "tracking", "traces":
        monkeypatch.setattr(f"mpi_motor.recording.{module}.PART", 400)
    monkeypatch.setattr("mpi_motor.config.text._PART", 4096)
    (folder / "a.csv").write_bytes(FILES[name][0].replace("\n", "\r\n").encode(encoding))
    recording = read_recording("a.csv", **FILES[name][1])
    assert recording.frame_rate == pytest.approx(300, 1e-4)
    assert np.allclose(recording.angle, [ANGLE], atol=1e-4)


def test_tables_and_workbooks_are_read_too_and_a_trace_pickles(folder):
    table = pd.DataFrame({"time": TIME, "x": X, "y": Y})
    table.to_excel("a.xlsx")
    for source in table, dict(table), "a.xlsx":
        assert np.allclose(pickle.loads(pickle.dumps(read_recording(source))).angle, [ANGLE], atol=1e-6)


def test_a_drifting_tilted_ellipse_is_made_a_circle_again():
    turn = np.exp(0.6j)
    place = (lambda own: own.real + 0.7j * own.imag)((X + 1j * Y) / turn) * turn + 900 + 4 * TIME
    assert abs(read_recording({"t": TIME, "x": place.real, "y": place.imag}).angle[0] - ANGLE).max() < 0.06


def test_whole_revolutions_in_a_gap_are_kept(folder):
    lost = (FRAME >= 100) & (FRAME < 115)
    kept = (FRAME < 200) | (FRAME >= 220)
    write("a.csv", text_of("t,x,y", *(own[kept] for own in (TIME, np.where(lost, np.nan, X), Y))))
    with pytest.warns(UserWarning, match="35 missing frames"):
        assert np.allclose(read_recording("a.csv").angle[0][kept & ~lost], ANGLE[kept & ~lost], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (text_of("time,angle", TIME, np.degrees(ANGLE) % 360), "does not look like radians"),
        (text_of("time,angle", TIME, np.degrees(ANGLE)), "does not look like radians"),
        (text_of("time,angle", TIME, ANGLE / (2 * math.pi) % 1), "does not look like radians"),
        (text_of("time,angle", 1e3 * TIME, ANGLE), "'time (ms)=1'"),
        (text_of("time,angle", TIME // 0.01 * 0.01, ANGLE), "not evenly spaced"),
        (text_of("time,angle", TIME + 1e3 * (TIME > 3), ANGLE), "frames are missing"),
        (text_of("x,y", X, Y), "--frame-rate"),
        (text_of("t,x,y", TIME, X, 2 * X), "no whole ring"),
        (text_of("t,phi,theta", TIME, ANGLE, ANGLE), "could be the angle"),
        (text_of("t,angle,motor", TIME, ANGLE, FRAME > 99), "--where motor=0"),
        (text_of("a,b", TIME, ANGLE), "Name them"),
        (PLAIN + "5,oops\n", "line 1502: 'oops'"),
        (PLAIN + "5,1,5\n", "more cells"),
        ("", "no column of angles"),
        ("\0\1\2\n" * 9 + "abc" * 99, "not a text file"),
    ],
    ids=lambda value: value[:24],
)
def test_a_trace_that_could_be_misread_is_refused(folder, text, said):
    error = call("recording", write("a.csv", text), status=2).err
    assert "a.csv" in error
    assert said in error


def test_remedies_in_python_name_arguments():
    with pytest.raises(InputError, match="Give frame_rate"):
        read_recording({"x": X, "y": Y})


def test_the_intervals_of_a_trace_are_those_that_it_was_made_with(folder):
    rows = rows_of(call("recording", write("a.csv", PLAIN), "--table", "intervals", "--csv").out)
    assert [(row["direction"], row["whole"]) for row in rows] == [("1", "False"), ("-1", "True"), ("1", "False")]
    assert [float(row["start"]) for row in rows] == pytest.approx([0, 600 / 300, 899 / 300], abs=0.5 / 300)


def test_an_exported_film_read_back_gives_the_same_tables_and_is_drawn_beside_it(folder):
    camera = {"frame_rate": 1000, "duration": 2, "motors": 3, "noise": 3, "ellipse": 0.8, "drift": 4}
    config = {"motor": {"stators": 1, "load": 3, "orbit_radius": 0.2}, "recording": camera, "run": {"precision": 0.05}}
    recording = mpi_motor.run_sweep(config, "out.h5").recording()
    assert np.asarray(recording.y).std() / np.asarray(recording.x).std() == pytest.approx(0.8, 0.01)
    assert abs(np.diff(recording.tracked().angle) - np.diff(recording.angle)).std() < 0.03
    recording.export("film.csv")
    for table in "steadiness", "spectrum", "variance":
        rows = pd.DataFrame(rows_of(call("recording", "out.h5", "film.csv", "--table", table, "--csv").out))
        ours, read = (own.drop(columns="file").replace("", "nan").to_numpy(float) for _, own in rows.groupby("file"))
        assert np.allclose(ours, read, rtol=1e-4, equal_nan=True)
    call("recording", "out.h5", "film.csv", "--where", "motor=1", "--tracked", "-o", "figures")
    assert {"out.h5", "film.csv"} < set(pd.read_csv("figures/recording.csv")["series"])


def test_the_orbit_s_centre_drifts_as_a_random_walk():
    camera = {"frame_rate": 4, "duration": 2.1, "motors": 400, "drift": 5, "exposure": 0}
    keys = {"stators": 1, "load": 100, "k_plus": 100, "k_minus": 200, "orbit_radius": 0.2, "precision": 0.05}
    recording = mpi_motor.simulate(recording=camera, **keys).recording()
    squares = (recording.x[:, 8] - 200 * np.cos(recording.angle[:, 8])) ** 2
    assert_close(squares.mean(), squares.std() / 20, 2 * 5**2)


def test_the_scatters_are_those_that_a_speed_was_given(monkeypatch):
    """Each scale has a square wave of its own, which a running median leaves as it is. Two dips are put in."""
    time = np.arange(36_000) / 300 + 1e-9
    waves = [size * (-1) ** (time // half) for size, half in ((0.04, 0.5), (0.03, 1), (0.02, 10))]
    speeds, times = 40 * (1 + sum(waves)), np.arange(36_001) / 300

    def table(speeds):
        return read_recording({"t": times, "angle (rev)": np.r_[0, np.cumsum(speeds) / 300]}).steadiness()

    assert table(speeds).iloc[0].tolist() == pytest.approx([0, 40, 0.04, 0.03, 0.02, 0], 1e-6)
    speeds[3000:3060] = speeds[9000:9060] = speeds[20_000:20_010] = 20  # the last is too short for the median
    whole = table(speeds)
    assert whole["dips_per_minute"].item() == pytest.approx(1)
    monkeypatch.setattr(steadiness, "PIECE", 1000)
    pd.testing.assert_frame_equal(table(speeds), whole)
