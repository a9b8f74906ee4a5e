#!/bin/bash
# A sweep on one node. If it stops early, submit it again: it goes on where it was.
#     sbatch SCRIPT [CONFIG [OUTPUT]]
#SBATCH --job-name=mpi-motor
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=600M
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@60

# Load your MPI module and activate the environment here, unless you submit from a shell that has them.

config=configs/torque-speed.toml
output=torque-speed.h5
options=()  # more flags for mpi-motor run
config="${1:-$config}" output="${2:-$output}"

# Open MPI 4 can fail to start when jobs on a node share its temporary folder.
if [ "$SLURM_JOB_NUM_NODES" = 1 ]; then
    export OMPI_MCA_orte_top_session_dir="${TMPDIR:-/tmp}/ompi.$UID.job$SLURM_JOB_ID"
fi

# exec lets the warning signal reach the ranks.
exec mpirun -n "$SLURM_NTASKS" mpi-motor run "$config" -o "$output" "${options[@]}"
