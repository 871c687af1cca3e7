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

# A job that is submitted from inside another inherits these, and srun would obey them.
unset "${!SLURM_MEM_PER_@}" "${!SLURM_CPU_BIND@}" "${!SLURM_STEP@}"

# Load the environment that has sgmpi, unless the shell that submits the job has it already:
# module load openmpi petsc
# source /path/to/sgmpi/.venv/bin/activate

# srun needs --mpi=pmix for Open MPI, and --mpi=pmi2 for MPICH.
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
    # A rank that hangs must not use up the time that is left for requeueing.
    deadline=$((SECONDS + ${SGMPI_STOP_SECONDS:-30}))
    while kill -0 "$launcher" 2> /dev/null && [ "$SECONDS" -lt "$deadline" ]; do sleep 0.2; done
    kill -KILL "$launcher" 2> /dev/null
    wait "$launcher"
    status=$?
    # With 0 or 3 the result was written in time. The count ends a job whose components never fit.
    if [ "$status" != 0 ] && [ "$status" != 3 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 20 ]; then
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
