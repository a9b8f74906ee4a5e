"""Writes SLURM scripts. The templates in jobs/ are these scripts with the default Request."""

import math
import shlex
from typing import NamedTuple

from mpi_motor.cluster.planned import VARIABLE


class Request(NamedTuple):
    kind: str
    config: str = "configs/torque-speed.toml"
    output: str = "torque-speed.h5"
    overrides: tuple[str, ...] = ()
    extend: bool = False
    nodes: int = 1
    ranks: int = 8
    seconds: float = 3600.0
    first_seed: int = 1
    seeds: int = 4
    launcher: str | None = None  # by default, the usual one for the kind
    programs: str = ""  # the folder that holds mpi-motor
    directives: tuple[str, ...] = ()
    planned: str = ""  # the config's fingerprint


MOST_RESTARTS = 100
_PURPOSES = {
    "one-node": "A sweep on one node. If it stops early, submit it again: it goes on where it was.",
    "many-nodes": "A sweep on several nodes, which must share the output's folder. Submit it again if it stops early.",
    "requeue": "A sweep longer than the time limit. It puts itself back in the queue until it is finished.",
    "array": "One sweep for each of several seeds. Submit it again if some stop early; the others end at once.",
}
_RUN = '"${launch[@]}" mpi-motor run "$config" -o "$output" "${options[@]}"'
_CHOOSE_LAUNCH = """\
if [ "$launcher" = mpiexec ] && command -v mpiexec >/dev/null; then
    launch=(mpiexec -n "$SLURM_NTASKS")  # not mpirun: Intel's is a script that dies of the warning signal
    # Open MPI 5 binds a rank to a core, and gives up where SLURM has counted a task for each hardware thread.
    export PRTE_MCA_hwloc_default_binding_policy="${PRTE_MCA_hwloc_default_binding_policy:-none}"
    # Open MPI 4 can fail to start when jobs on a node share its temporary folder.
    if [ "$SLURM_JOB_NUM_NODES" = 1 ]; then
        export OMPI_MCA_orte_top_session_dir="${TMPDIR:-/tmp}/ompi.$UID.job$SLURM_JOB_ID"
    fi
else
    launch=(srun --wait=20)  # under pmi2, the ranks would wait for a dead one for ever
    # The site's default MPI type stands. Only where there is none does the library get the one that it speaks.
    if [ -z "$SLURM_MPI_TYPE" ] && scontrol show config | grep -Eq '^MpiDefault *= *(none|.null.)'; then
        case "$(mpiexec --version 2>/dev/null)" in
            *Open*RTE* | *"Open MPI"*) launch+=(--mpi=pmix) ;;
            *HYDRA* | *Intel*) launch+=(--mpi=pmi2) ;;
        esac
    fi
fi
"""
_REQUEUE = f"""\
{_RUN} &
started=$!
trap 'kill -USR1 "$started"' USR1
while kill -0 "$started" 2>/dev/null; do wait "$started"; done  # a signal ends a wait early
wait "$started"
status=$?

# 75 means stopped with the work kept. The count keeps a full disk from requeuing the job for ever.
if [ "$status" -eq 75 ] && [ "${{SLURM_RESTART_COUNT:-0}}" -lt {MOST_RESTARTS} ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
"""


def _slurm_time(seconds: float) -> str:
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return f"{hours // 24}-{hours % 24:02}:{minutes:02}:00".removeprefix("0-")


def _launch(request: Request) -> str:
    if request.kind == "requeue":
        return _REQUEUE
    seeding = ""
    if request.kind == "array":
        seeding = (
            "# When all are finished, merge their files, named as below, with:\n"
            "#     mpi-motor pool NAME-seed-*.h5 -o NAME.h5\n"
            f"seed=$(({request.first_seed} + SLURM_ARRAY_TASK_ID))\n"
            'output="${output%.h5}-seed-$seed.h5"\n'
            'options+=(--set "seed=$seed")\n\n'
        )
    return f"{seeding}# exec lets the warning signal reach the ranks.\nexec {_RUN}\n"


def job_script(request: Request) -> str:
    """Write the script for a request.

    Users' text appears only inside shell quotes, and never in a comment or a directive.
    """
    own = {"requeue": ["--requeue", "--open-mode=append"], "array": [f"--array=0-{request.seeds - 1}"]}
    directives = [
        "--job-name=mpi-motor",
        f"--nodes={request.nodes}",
        f"--ntasks={request.ranks}",
        "--mem-per-cpu=600M",
        f"--time={_slurm_time(request.seconds)}",
        "--signal=B:USR1@60",
        *own.get(request.kind, []),
        *request.directives,
    ]
    options = [word for text in request.overrides for word in ("--set", text)]
    if request.extend:
        options.append("--extend")
    planned = [
        "# From these checksums, the job's log says what has changed in the config since this script was written.",
        f'[ -n "$1" ] || export {VARIABLE}={shlex.quote(request.planned)}',
    ]
    launcher = request.launcher or ("srun" if request.kind == "many-nodes" else "mpiexec")
    lines = [
        "#!/bin/bash",
        f"# {_PURPOSES[request.kind]}",
        "#     sbatch SCRIPT [CONFIG [OUTPUT]]",
        *(f"#SBATCH {directive}" for directive in directives),
        "",
        "# Load your MPI module and activate the environment here, unless you submit from a shell that has them.",
        *([f'export PATH={shlex.quote(request.programs)}:"$PATH"'] if request.programs else []),
        "",
        f"config={shlex.quote(request.config)}",
        f"output={shlex.quote(request.output)}",
        f"options=({shlex.join(options)})  # more flags for mpi-motor run",
        f"launcher={launcher}  # mpiexec or srun; srun also stands in where there is no mpiexec",
        'config="${1:-$config}" output="${2:-$output}"',
        *(planned if request.planned else []),
        "",
        _CHOOSE_LAUNCH,
        _launch(request),
    ]
    return "\n".join(lines)


def template(kind: str) -> str:
    shapes = {"many-nodes": Request(kind, nodes=4, ranks=128), "requeue": Request(kind, seconds=86400.0)}
    return job_script(shapes.get(kind, Request(kind)))
