#!/bin/bash
# A run that may outlast its time limit:  sbatch requeue.sbatch CONFIG.toml
# Two minutes before the limit, SLURM signals this script. It stops sgmpi, and puts the job back in
# the queue, to carry on from the checkpoints.
#SBATCH --job-name=sgmpi
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=slurm-%j.out
set -u

# Load the environment that has sgmpi, unless the shell that submits the job has it already:
# module load openmpi petsc
# source /path/to/sgmpi/.venv/bin/activate

command=(srun --mpi=pmix sgmpi run "${1:?give a config file}")

# A shell handles signals only while it waits, so the launcher runs in the background.
signalled=false
"${command[@]}" --resume &
launcher=$!
trap 'signalled=true; kill -USR1 "$launcher"' USR1
wait "$launcher"
status=$?
if $signalled; then
    trap '' USR1
    wait "$launcher"
    status=$?
    # With 0 or 3 the result was written in time. The count ends a job whose components never fit.
    if [ "$status" != 0 ] && [ "$status" != 3 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 20 ]; then
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
