#!/bin/bash
# Usage, under with-slurm.sh: stop-on-slurm.sh COMMAND...
# Sends SIGTERM to COMMAND while a job of it is queued. It must cancel the job, and exit.
set -euo pipefail
scontrol update PartitionName=main State=DOWN
"$@" &
command=$!
until [ -n "$(squeue --noheader)" ]; do kill -0 "$command"; sleep 0.2; done
sleep 2  # Snakemake has yet to note the job's number.
kill -TERM "$command"
status=0
wait "$command" || status=$?
test "$status" = 143
test -z "$(squeue --noheader)"
echo "SIGTERM cancelled the queued job."
