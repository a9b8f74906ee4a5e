"""The parallel writer, under Open MPI."""

import subprocess

import h5py
import pytest
from faults import survive_kills, survive_kills_of_an_extension
from support import RECORDING_JOB, ROOT, assert_same_data, command, data_of, write

pytestmark = pytest.mark.cluster


def writer_of(path):
    with h5py.File(path) as file:
        return file["provenance"].attrs["writer"].decode()


@pytest.mark.parametrize("ranks", [1, 3, 8])
def test_mpio_writes_what_the_serial_writer_does(folder, unbroken, ranks):
    config, expected = unbroken
    command("run", config, "-o", "out.h5", ranks=ranks)
    assert (writer_of("out.h5"), writer_of(config.with_suffix(".h5"))) == ("mpio", "serial")
    assert_same_data("out.h5", expected)


def test_ranks_with_nothing_to_write_and_a_run_without_dwells(folder):
    write("c.toml", "[motor]\nload = 40\n[run]\nduration = 0.1")
    command("run", "c.toml", "-o", "alone.h5")
    command("run", "c.toml", "-o", "out.h5", ranks=4)
    assert_same_data("out.h5", data_of("alone.h5"))
    for path in "out.h5", ROOT / "tests/files/format-1-full.h5":
        assert (
            'DATASET "speed_hz"' in subprocess.run(["h5dump", path], check=True, capture_output=True, text=True).stdout
        )


def test_all_ranks_write_a_recording_and_its_extension(folder):
    command("run", write("c.toml", RECORDING_JOB), "-o", "alone.h5")
    command("run", "c.toml", "-o", "out.h5", "--set", "sweep.load=[3]", ranks=2)
    command("run", "c.toml", "-o", "out.h5", "--extend", ranks=3)
    assert writer_of("out.h5") == "mpio"
    assert_same_data("out.h5", data_of("alone.h5"))


def test_doctor_finds_parallel_hdf5():
    assert "yes: all ranks write" in command("doctor").out


def test_kills_at_random_moments(folder, unbroken):
    survive_kills(*unbroken, kills=4, seed=3)


@pytest.mark.slow
def test_fifty_kills_at_random_moments(folder, unbroken):
    assert survive_kills(*unbroken, kills=50, seed=4) >= 3


def test_an_extension_under_mpio_survives_kills(folder):
    survive_kills_of_an_extension(kills=2, seed=5)
    assert writer_of("out.h5") == "mpio"


@pytest.mark.parametrize("flag", ["--no-lock", "--serial-writer"])
def test_the_serial_writer_can_be_chosen(folder, flag):
    command("run", write("c.toml", "[run]\nduration = 0.1"), "-o", "out.h5", flag, ranks=2)
    assert writer_of("out.h5") == "serial"
