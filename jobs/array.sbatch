#!/bin/bash
# One run for each value of a key:  sbatch array.sbatch CONFIG.toml
#SBATCH --job-name=sgmpi
#SBATCH --array=0-3
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --output=slurm-%A_%a.out
set -euo pipefail

# A job that is submitted from inside another inherits these, and srun would obey them.
unset "${!SLURM_MEM_PER_@}" "${!SLURM_CPU_BIND@}" "${!SLURM_STEP@}"

# Load the environment that has sgmpi, unless the shell that submits the job has it already:
# module load openmpi petsc
# source /path/to/sgmpi/.venv/bin/activate

# --array above counts these values, from 0.
key=discretization.grading
values=(1.0 2.0 3.0 4.0)

config=${1:?give a config file}
value=${values[SLURM_ARRAY_TASK_ID]}
# For MPICH, write --mpi=pmi2.
srun --mpi=pmix sgmpi run "$config" --set "$key=$value" --resume \
    -o "$(basename "$config" .toml)-$SLURM_ARRAY_TASK_ID.h5"
