"""The package's folders form layers."""

import ast
import graphlib
from collections import defaultdict

from support import ROOT


def imports_between_folders():
    found = defaultdict(set)
    for path in (ROOT / "mpi_motor").rglob("*.py"):
        home = path.relative_to(ROOT / "mpi_motor").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("mpi_motor."):
                found[home] |= {node.module.split(".")[1]} - {home}
    return found


def test_no_folders_import_each_other():
    assert len(list(graphlib.TopologicalSorter(imports_between_folders()).static_order())) > 15


def test_the_lower_rooms_know_nothing_of_the_upper_ones():
    found = imports_between_folders()
    assert found["vector"] == found["model"] == {"errors"}
    assert found["parallel"] == {"errors", "vector"}
    assert found["records"] == set()
    assert found["engine"] == {"dwell_counts", "errors", "model", "records", "vector"}
