import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpi_motor
from mpi_motor import InputError, open_results, simulate


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(mpi_motor, name).__doc__ for name in mpi_motor.__all__)


def test_selecting_runs(curves_file):
    with open_results(curves_file) as results:
        assert (len(results), list(results.axes)) == (24, ["stators", "load"])
        assert [run.stators for run in results.select(load=50, potential=" Symmetric")] == [1, 8]
        assert results.select(stators=8, load=[0.002, 50]).table().index.tolist() == [12, 23]
        printed = float(f"{results[3].load:.5g}")
        assert results.one(stators=1, load=printed).load == results[3].load != printed
        with pytest.raises(InputError, match="Choose from 1, 8"):
            results.select(stators=2)
        with pytest.raises(InputError, match="Did you mean stators"):
            results.select(stator=1)
        with pytest.raises(InputError, match="Give load too"):
            results.one(stators=1)
        log = results[0].waiting
    with pytest.raises(InputError, match="closed"):
        log[:5]


def test_a_log_slices_like_an_array(curves_file):
    log = open_results(curves_file)[11].moving
    whole = np.asarray(log)
    assert (log[-1], np.concatenate(list(log.chunks(7))).tolist()) == (whole[-1], whole.tolist())

    @given(st.slices(len(log) + 5))
    def check(span):
        assert log[span].tolist() == whole[span].tolist()

    check()


def test_simulate_takes_numpy_numbers_and_explains_mistakes():
    assert simulate(stators=np.int64(2), load=np.float32(0.5), duration=0.01).stators == 2
    with pytest.raises(InputError, match="Did you mean duration"):
        simulate(duraton=1)
    with pytest.raises(InputError, match="trace_interval"):
        simulate(duration=0.01).trace()
