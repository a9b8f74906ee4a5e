"""The docs' examples run, and their tables match the code."""

import re
import shlex
import shutil

import pytest
from support import ROOT, call

import mpi_motor
from mpi_motor.cli.arguments import parser
from mpi_motor.config.load import config_from_text, load_config
from mpi_motor.config.schema import RUN_KEYS
from mpi_motor.config.unused import warnings_about
from mpi_motor.model.camera import CAMERA_KEYS
from mpi_motor.model.motor import MOTOR_KEYS
from mpi_motor.records import REPLICA_UNITS
from mpi_motor.sweep.notes import NOTES
from mpi_motor.sweep.summary import COLUMN_UNITS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    return [pytest.param(block, id=page.stem) for page in PAGES for block in pattern.findall(page.read_text())]


def key_table(keys):
    lines = ["| key | default | unit | range | meaning |", "|---|---|---|---|---|"]
    for key in keys.values():
        default = f"{key.default:.5g}" if isinstance(key.default, int | float) else key.default or ""
        lines.append(f"| `{key.name}` | {default} | {key.unit} | {key.allowed} | {key.help} |")
    return "\n".join(lines)


def note_table():
    return "\n".join(["| note | meaning |", "|---|---|", *(f"| `{name}` | {text} |" for name, text in NOTES.items())])


@pytest.mark.parametrize("code", [block for block in blocks("python") if block.id != "tutorial"])
def test_python_examples_run(code, folder, curves_file):
    shutil.copy(curves_file, "results.h5")
    exec(code, {})


@pytest.mark.parametrize("text", blocks("toml"))
def test_config_examples_load(text):
    assert warnings_about(config_from_text(text, "docs")) == []


@pytest.mark.parametrize("script", blocks("sh"))
def test_commands_parse_and_their_configs_load(script):
    for line in re.findall(r"^(?:mpirun -n \d+ )?mpi-motor ([^>#\n]*)", script, re.MULTILINE):
        options = parser().parse_args(shlex.split(line))
        for config in (str(getattr(options, name, "")) for name in ("config", "results")):
            if config.startswith("configs/"):
                load_config(ROOT / config, options.set)


def test_each_command_s_help_has_an_example_that_parses():
    commands = re.findall(r"^    (\w+)\s", call("--help").out, re.MULTILINE)
    assert len(commands) == 13
    for name in commands:
        (example,) = re.findall(r"^example:\n.*?mpi-motor ([^>\n]*)", call(name, "--help").out, re.MULTILINE)
        assert parser().parse_args(shlex.split(example)).command == name
        assert all((ROOT / word).exists() for word in example.split() if "/" in word)


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)", page.read_text())]
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_reference_tables_are_complete():
    config, layout, python = ((ROOT / f"docs/{name}.md").read_text() for name in ("config", "file-format", "python"))
    for table in key_table(MOTOR_KEYS), key_table(RUN_KEYS), key_table(CAMERA_KEYS), note_table():
        assert table in config
    assert [name for name in {*COLUMN_UNITS, *REPLICA_UNITS} - set(MOTOR_KEYS) if f"`{name}`" not in layout] == []
    classes = [getattr(mpi_motor, name) for name in mpi_motor.__all__ if name[0].isupper()]
    classes = [kind for kind in classes if not issubclass(kind, Exception)]
    public = [*mpi_motor.__all__, *(name for kind in classes for name in vars(kind) if not name.startswith("_"))]
    assert [name for name in public if not re.search(rf"`{name}\b", python)] == []
