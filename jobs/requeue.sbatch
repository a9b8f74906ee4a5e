#!/bin/bash
# A sweep longer than the time limit. It puts itself back in the queue until it is finished.
#     sbatch SCRIPT [CONFIG [OUTPUT]]
#SBATCH --job-name=mpi-motor
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=600M
#SBATCH --time=1-00:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your MPI module and activate the environment here, unless you submit from a shell that has them.

config=configs/torque-speed.toml
output=torque-speed.h5
options=()  # more flags for mpi-motor run
launcher=mpiexec  # mpiexec or srun; srun also stands in where there is no mpiexec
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

"${launch[@]}" mpi-motor run "$config" -o "$output" "${options[@]}" &
started=$!
trap 'kill -USR1 "$started"' USR1
while kill -0 "$started" 2>/dev/null; do wait "$started"; done  # a signal ends a wait early
wait "$started"
status=$?

# 75 means stopped with the work kept. The count keeps a full disk from requeuing the job for ever.
if [ "$status" -eq 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 100 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
