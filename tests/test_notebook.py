"""From a real Jupyter kernel."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from jupyter_client.manager import start_new_kernel
from support import PATH, ROOT, descendants, saved_bytes, wait_until

import mpi_motor


@pytest.fixture
def kernel(folder, monkeypatch):
    monkeypatch.setenv("PATH", PATH)
    monkeypatch.setenv("JUPYTER_RUNTIME_DIR", str(folder))
    manager, client = start_new_kernel(cwd=folder)
    yield manager, client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def run_cell(client, code):
    """What it printed, and the kinds of all that it showed."""
    messages = []
    reply = client.execute_interactive(
        code, output_hook=lambda message: messages.append(message["content"]), timeout=300
    )
    assert reply["content"]["status"] == "ok", reply["content"]
    return "".join(shown.get("text", "") for shown in messages), {
        kind for shown in messages for kind in shown.get("data", ())
    }


def test_the_tutorial_runs_on_two_ranks(kernel):
    cells = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text(), re.MULTILINE | re.DOTALL)
    assert run_cell(kernel[1], "import sys; print(sys.executable)")[0].strip() == sys.executable
    texts, kinds = zip(*(run_cell(kernel[1], cell) for cell in cells), strict=True)
    assert "on 2 ranks, keeping the" in "".join(texts)
    assert {"text/html", "image/png"} <= set().union(*kinds)
    assert not list(descendants(kernel[0].provisioner.pid))
    assert Path("study.toml").exists()


def test_interrupting_a_cell_keeps_the_work(kernel):
    manager, client = kernel
    config = {"motor": {"stators": 1}, "run": {"duration": 1e6, "dwell_log": "none"}}
    cell = client.execute(f"import mpi_motor; mpi_motor.run_sweep({config}, 'out.h5', ranks=2)")
    wait_until(lambda: saved_bytes("out.h5"))
    manager.interrupt_kernel()
    # A kernel that is slow to start is greeted several times, and the spare answers come first.
    while (reply := client.get_shell_msg(timeout=60))["parent_header"]["msg_id"] != cell:
        pass
    assert reply["content"].get("ename") == "Stopped", reply["content"]
    assert not list(descendants(manager.provisioner.pid))


def test_to_xarray_has_the_axes_and_units_of_any_selection(curves_file):
    results = mpi_motor.open_results(curves_file)
    data = results.to_xarray()
    assert (dict(data.sizes), data["load"].units, data.torque_se.units) == (
        {"stators": 2, "load": 12},
        "pN nm s/rad",
        "pN nm",
    )
    assert (data.speed_hz.values.ravel() == results.table()["speed_hz"]).all()
    assert data.temperature == 295.85
    part = results[10:13].to_xarray()
    assert part.speed_hz.sel(stators=8, load=0.002) == results[12].speed_hz
    assert np.isnan(part.speed_hz).sum() == 3
    assert results[:1].to_xarray().speed_hz.item() == results[0].speed_hz


def test_a_name_in_a_table_stays_text(folder):
    results = mpi_motor.run_sweep({"run": {"duration": 0.01}}, "<script>.h5")
    assert "&lt;script&gt;" in results._repr_html_()
    assert "±" in results[0]._repr_html_()
    assert results.to_xarray().speed_hz.item() == results[0].speed_hz
