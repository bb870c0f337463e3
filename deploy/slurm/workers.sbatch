#!/bin/bash
# Workers for a running service. Each element of the array is one job on one node:
#   sbatch --array=1-10 deploy/slurm/workers.sbatch tls://HOST:8786 CERTIFICATE_FOLDER
#SBATCH --job-name=tcellsweep-worker
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
set -euo pipefail

address=${1:?give the address of the service, such as tls://HOST:8786}
certificates=${2:?give the folder that holds ca.pem, worker.pem and worker.key}

# Give the allocation back if the service stays away for five minutes.
exec tcellsweep worker "$address" --tls "$certificates" --workers "${SLURM_CPUS_PER_TASK:-1}" --patience 300
