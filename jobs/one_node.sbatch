#!/bin/bash
# One run on one node:  sbatch one_node.sbatch CONFIG.toml
#SBATCH --job-name=sgmpi
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
#SBATCH --output=slurm-%j.out
set -euo pipefail

# A job that is submitted from inside another inherits these, and srun would obey them.
unset "${!SLURM_MEM_PER_@}" "${!SLURM_CPU_BIND@}" "${!SLURM_STEP@}"

# Load the environment that has sgmpi, unless the shell that submits the job has it already:
# module load openmpi petsc
# source /path/to/sgmpi/.venv/bin/activate

# Inside an allocation, mpiexec starts one rank for each task. With --resume, submitting the same
# job again carries on from its checkpoints.
mpiexec sgmpi run "${1:?give a config file}" --resume
