import importlib
import os
from unittest import mock

import pytest
from hypothesis import settings

# BLAS threads spin while other tests hold the cores. Commands must not inherit this, since they are tested to set it.
with mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
    importlib.import_module("scipy.linalg")

pytest.register_assert_rewrite("support", "faults")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
    return report


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """support.LONG_JOB's config, and its data from a run that nothing disturbed."""
    from support import LONG_JOB, command, data_of

    config = tmp_path_factory.mktemp("unbroken") / "job.toml"
    config.write_text(LONG_JOB)
    command("run", config, "-o", config.with_suffix(".h5"))
    return config, data_of(config.with_suffix(".h5"))


@pytest.fixture(scope="session")
def curves_file(tmp_path_factory):
    """Torque–speed curves of one and eight stators, with logs and traces."""
    import mpi_motor

    sweep = {"stators": [1, 8], "load": {"from": 0.002, "to": 50, "points": 12, "scale": "log"}}
    path = tmp_path_factory.mktemp("curves") / "curves.h5"
    mpi_motor.run_sweep({"sweep": sweep, "run": {"revolutions": 60, "trace_interval": 2e-6}}, path).close()
    return path
