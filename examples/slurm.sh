#!/bin/bash
# A Ray cluster inside one SLURM allocation, and a run on it. UNTRIED: it has not run on SLURM.
# Submit it from a folder that all nodes share, with islands installed in the active environment.
# If the job is requeued or submitted again, the run goes on from its checkpoint.
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --time=12:00:00
#SBATCH --requeue
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
head=$(hostname)
address=$head:6379

ray start --head --port=6379 --include-dashboard=false --num-cpus="$SLURM_CPUS_PER_TASK"
if ((SLURM_JOB_NUM_NODES > 1)); then
  others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes="$others" --ntasks="$others" --exclude="$head" \
    --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    ray start --address="$address" --num-cpus="$SLURM_CPUS_PER_TASK" --block &
fi

# The run begins on the head, and uses the other nodes as they join.
RAY_ADDRESS=$address islands problem=custom problem.objective=model.py:cost \
  'problem.bounds=[[0,1],[-5,5]]' method=auto max_evals=20000 seed=1 checkpoint=checkpoint \
  concurrency=$((SLURM_JOB_NUM_NODES * SLURM_CPUS_PER_TASK))
