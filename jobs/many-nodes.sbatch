#!/bin/bash
# A sweep on several nodes, which must share the output's folder. Submit it again if it stops early.
#     sbatch SCRIPT [CONFIG [OUTPUT]]
#SBATCH --job-name=mpi-motor
#SBATCH --nodes=4
#SBATCH --ntasks=128
#SBATCH --mem-per-cpu=600M
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@60

# Load your MPI module and activate the environment here, unless you submit from a shell that has them.

config=configs/torque-speed.toml
output=torque-speed.h5
options=()  # more flags for mpi-motor run
config="${1:-$config}" output="${2:-$output}"

# pmix suits Open MPI, and pmi2 MPICH. exec lets the warning signal reach the ranks.
# --wait ends the job soon after a rank dies. Under pmi2, the others would wait for it for ever.
exec srun --wait=20 --mpi="${SLURM_MPI_TYPE:-pmix}" mpi-motor run "$config" -o "$output" "${options[@]}"
