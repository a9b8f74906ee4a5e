#!/bin/bash
# 10¹² dwells of one stator: about 180 core-hours, so a quarter of an hour here. Submit it again if it stops early.
#     sbatch SCRIPT [CONFIG [OUTPUT]]
#SBATCH --job-name=mpi-motor
#SBATCH --nodes=8
#SBATCH --ntasks=1024
#SBATCH --mem-per-cpu=600M
#SBATCH --time=00:30:00
#SBATCH --signal=B:USR1@60

# Load your MPI module and activate the environment here, unless you submit from a shell that has them.

config=configs/trillion-dwells.toml
output=trillion-dwells.h5
options=()  # more flags for mpi-motor run
launcher=srun  # mpiexec or srun; srun also stands in where there is no mpiexec
config="${1:-$config}" output="${2:-$output}"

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

# exec lets the warning signal reach the ranks.
exec "${launch[@]}" mpi-motor run "$config" -o "$output" "${options[@]}"
