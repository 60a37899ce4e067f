#!/bin/bash
# Runs a case to its end. Before each time limit it checkpoints, and queues itself again.
#
#     sbatch jobs/run.sbatch case.toml [sgmpi options]
#     sbatch --array=1-8 jobs/run.sbatch case.toml --set particles.seed={task} -o {task}.h5
#
#SBATCH --job-name=sgmpi
#SBATCH --output=%x-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue
# ======== SITE SETTINGS ========
##SBATCH --account=
##SBATCH --partition=
#SBATCH --ntasks=256
#SBATCH --time=12:00:00
# Seconds of warning before the limit: enough for one step and one checkpoint.
#SBATCH --signal=B:USR1@300
# module load openmpi hdf5
python=${SGMPI_PYTHON:-$SLURM_SUBMIT_DIR/.venv/bin/python}
# Once one rank has gone, srun gives the rest 30 seconds and then kills them, so a dead rank ends the
# job. --kill-on-bad-exit=1 would kill them at a stop too, and srun would then not return 75.
launch=(srun --mpi=pmix --kill-on-bad-exit=0 --wait=30)
# ======== END OF SITE SETTINGS ========

job=$SLURM_JOB_ID
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    # One task's own ID is the array's, and would name them all.
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    set -- "${@//"{task}"/$SLURM_ARRAY_TASK_ID}"
fi

# SLURM warns this shell, not the ranks. srun and mpirun both pass SIGUSR1 on, and the shell
# handles it at once only while it is in `wait`.
"${launch[@]}" "$python" -m sgmpi "$@" --resume &
launcher=$!
trap 'echo "the time limit is near: asking for a checkpoint"; warned=1; kill -USR1 $launcher' USR1
warned=1
while [ -n "$warned" ]; do
    warned=
    wait $launcher
    status=$?
done

if [ $status -eq 75 ]; then
    echo "stopped with a checkpoint: queueing again"
    scontrol requeue "$job"
fi
exit $status
