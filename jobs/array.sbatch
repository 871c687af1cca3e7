#!/bin/bash
# One run for each value of a key, such as an entry of [parameters]:
#     sbatch --array=0-2 array.sbatch CONFIG.toml parameters.h 50 100 200
# --array counts the values, from 0. Task N writes CONFIG-N.h5.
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

config=${1:?give a config file}
key=${2:?give a key, such as parameters.h, and its values}
values=("${@:3}")
value=${values[SLURM_ARRAY_TASK_ID]:?there are more tasks than values: set --array}
if ((SLURM_ARRAY_TASK_COUNT < ${#values[@]})); then
    echo "warning: --array covers $SLURM_ARRAY_TASK_COUNT of the ${#values[@]} values" >&2
fi

# For MPICH, write --mpi=pmi2.
srun --mpi=pmix sgmpi run "$config" --set "$key=$value" --resume \
    -o "$(basename "$config" .toml)-$SLURM_ARRAY_TASK_ID.h5"
