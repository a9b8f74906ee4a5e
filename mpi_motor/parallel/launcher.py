"""What the surroundings say about how this process was started, and about the MPI library to use."""

import glob
import os
import shlex
import shutil
from pathlib import Path

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")
_SET_BY_MPIEXEC_ONLY = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE")
# Open MPI counts SLURM's tasks, or whole cores, as its slots, and refuses more ranks. These are for versions 4 and 5.
_ANY_NUMBER_OF_RANKS = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}
MISMATCH_REMEDY = (
    "Use the mpiexec of the MPI library that `mpi-motor doctor` reports, "
    "or srun with --mpi=pmix for Open MPI and --mpi=pmi2 for MPICH and Intel MPI."
)


def _typed_in_srun_shell() -> bool:
    """Tell whether the launcher's variables are only inherited from the shell of `srun --pty bash`."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    task = os.environ.get("SLURM_TASK_PID", "")
    if task == str(os.getpid()) or any(name in os.environ for name in _SET_BY_MPIEXEC_ONLY):
        return False
    try:
        # An srun typed in that shell inherits SLURM_PTY_PORT too, but its tasks get no terminal.
        return os.readlink(f"/proc/{int(task)}/fd/0").startswith("/dev/pts/")
    except (OSError, ValueError):
        return True


def launched_ranks() -> tuple[str, int] | None:
    """Say how many processes the innermost launcher started, and the variable that says so. None without a launcher."""
    if _typed_in_srun_shell():
        return None
    for name in _SIZE_VARIABLES:
        if os.environ.get(name, "").isdecimal() and int(os.environ[name]) > 1:
            return name, int(os.environ[name])
        if name in os.environ:
            break
    return next(((name, 1) for name in _RANK_VARIABLES if name in os.environ), None)


def launch_environment() -> dict[str, str]:
    """Give the environment in which mpiexec starts as many ranks as it is asked to. The user's own settings stand."""
    return _ANY_NUMBER_OF_RANKS | dict(os.environ)


def missing_library_remedy() -> str:
    """Say how to get an MPI library.

    The mpich wheel is the cure only where there is no MPI at all: it must not meet a site's own.
    """
    rebuild = "build mpi4py against it: pip install --force-reinstall --no-cache-dir --no-binary=mpi4py mpi4py"
    if chosen := os.environ.get("MPI4PY_LIBMPI"):
        return f"MPI4PY_LIBMPI is {chosen}. Correct it, or unset it."
    if "CRAYPE_VERSION" in os.environ or "CRAY_MPICH_DIR" in os.environ:
        return "On a Cray, load the cray-mpich-abi module."
    for program in filter(None, map(shutil.which, ("mpiexec", "mpirun", "mpicc"))):
        prefix = glob.escape(str(Path(program).resolve().parent.parent))
        found = [path for lib in ("lib", "lib64", "lib/*") for path in sorted(glob.glob(f"{prefix}/{lib}/libmpi.so*"))]
        folder = shlex.quote(os.path.dirname(found[0])) if found else "FOLDER_OF_LIBMPI"
        return (
            f"The library of {program} is not on the loader's path. "
            f'Run: export LD_LIBRARY_PATH={folder}:"$LD_LIBRARY_PATH". Or {rebuild}'
        )
    if shutil.which("srun"):
        return f"Load your site's MPI module. If its library is still not found, {rebuild}"
    return "On a cluster, load the site's MPI module. On a machine of your own, run: pip install mpich"
