#!/bin/bash
# One run on several nodes:  sbatch several_nodes.sbatch CONFIG.toml
# `sgmpi plan CONFIG.toml` says how many ranks pay off, and how much memory each one needs.
#SBATCH --job-name=sgmpi
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --time=02:00:00
#SBATCH --output=slurm-%j.out
set -euo pipefail

# A job that is submitted from inside another inherits these, and srun would obey them.
unset "${!SLURM_MEM_PER_@}" "${!SLURM_CPU_BIND@}" "${!SLURM_STEP@}"

# Load the environment that has sgmpi, unless the shell that submits the job has it already:
# module load openmpi petsc
# source /path/to/sgmpi/.venv/bin/activate

# --mpi must suit mpi4py's MPI: pmix for Open MPI, pmi2 for MPICH (`srun --mpi=list` shows what
# there is). All nodes must see the output's folder, where the checkpoints go.
srun --mpi=pmix sgmpi run "${1:?give a config file}" --resume
