"""Getting a job onto a cluster: SLURM scripts, and a check of the installation."""
