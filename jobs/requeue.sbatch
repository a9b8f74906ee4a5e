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
config="${1:-$config}" output="${2:-$output}"

# Open MPI 4 can fail to start when jobs on a node share its temporary folder.
if [ "$SLURM_JOB_NUM_NODES" = 1 ]; then
    export OMPI_MCA_orte_top_session_dir="${TMPDIR:-/tmp}/ompi.$UID.job$SLURM_JOB_ID"
fi

mpirun -n "$SLURM_NTASKS" mpi-motor run "$config" -o "$output" "${options[@]}" &
launcher=$!
trap 'kill -USR1 "$launcher"' USR1
while kill -0 "$launcher" 2>/dev/null; do wait "$launcher"; done  # a signal ends a wait early
wait "$launcher"
status=$?

# 75 means stopped with the work kept. The count keeps a full disk from requeuing the job for ever.
if [ "$status" -eq 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 100 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
