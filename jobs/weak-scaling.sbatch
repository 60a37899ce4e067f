#!/bin/bash
# A weak scaling study: the same particles on each of 1, 2, 4... ranks, up to the whole allocation.
#
#     sbatch jobs/weak-scaling.sbatch case.toml [PARTICLES_A_RANK]
#
# Any further arguments go to sgmpi, such as --set parallel.groups=1. By default each run chooses
# its own groups of ranks.
#
#SBATCH --job-name=sgmpi-weak
#SBATCH --output=%x-%j.out
# ======== SITE SETTINGS ========
##SBATCH --account=
##SBATCH --partition=
#SBATCH --ntasks=256
#SBATCH --time=01:00:00
#SBATCH --exclusive
# module load openmpi hdf5
python=${SGMPI_PYTHON:-$SLURM_SUBMIT_DIR/.venv/bin/python}
launch=(srun --mpi=pmix --distribution=block,Pack)
# ======== END OF SITE SETTINGS ========

set -euo pipefail
particles=${2:-1000000} folder=weak-$SLURM_JOB_ID
mkdir -p "$folder"
for ((power = 1; power < 2 * SLURM_NTASKS; power *= 2)); do
    ranks=$((power < SLURM_NTASKS ? power : SLURM_NTASKS))
    # Left to itself srun takes every node, and even Pack puts a rank on each.
    nodes=$(((ranks * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    "${launch[@]}" --nodes "$nodes" -n "$ranks" "$python" -m sgmpi "$1" \
        --quiet --output "$folder/$ranks.h5" \
        --set "particles.count=$particles*$ranks" --set checkpoint.every=never --overwrite "${@:3}"
done
"$python" -m sgmpi scaling "$folder"/*.h5 --output "$folder"
