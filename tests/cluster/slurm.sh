#!/usr/bin/env bash
# Run the demo through a real one-node Slurm, and compare its tables with a local run's.
# Usage: slurm.sh BIN, the folder with fmri-sem. Slurm gets namespaces of its own: it has no network
# but loopback, changes nothing outside a scratch folder, and ends when this script does.
set -euo pipefail
bin=$(cd "$1" && pwd)

if [ $# -eq 1 ]; then
  PATH=$PATH:/usr/sbin
  for program in unshare ip munged slurmctld slurmd sbatch; do
    command -v $program >/dev/null || { echo "$program is missing: see docs/clusters.md" >&2; exit 1; }
  done
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
  timeout --foreground 900 unshare --net --uts --mount --pid --mount-proc --fork --kill-child \
    "$0" "$bin" "$scratch"
  exit
fi

cd "$2"
chmod 755 .
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, Slurm's address look-up fails
hostname localhost
mkdir etc state spool
cat >etc/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=$PWD/munge.socket
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
SlurmctldLogFile=$PWD/slurmctld.log
SlurmdLogFile=$PWD/slurmd.log
JobCompType=jobcomp/filetxt
JobCompLoc=$PWD/jobs.txt
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
MinJobAge=900
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost CPUs=4 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
mount --bind etc /etc/slurm # the plugin drops SLURM_CONF
(umask 077 && head -c 128 /dev/urandom >munge.key)
munged --key-file munge.key --socket "$PWD/munge.socket" --pid-file "$PWD/munge.pid" \
  --log-file "$PWD/munge.log" --seed-file "$PWD/munge.seed"
slurmctld
slurmd
trap 'echo "Failed: $BASH_COMMAND"; tail slurm*.log; find . -path "*slurm_logs*.log" -exec tail {} +' ERR
for _ in $(seq 30); do
  [ "$(sinfo --noheader --format %t)" = idle ] && break
  sleep 1
done

demo='a demo; $x'
"$bin/fmri-sem" demo "$demo" >/dev/null
echo 'variants: {exact: {gates: {tolerance: 0}}}' >>"$demo/study.yaml"
"$bin/fmri-sem" run "$demo/study.yaml" >/dev/null
rm -r "$demo/results/previous"
mv "$demo/results" local

# The first job is cancelled, as if for want of memory, and must come back asking for more.
(until [ -n "$(squeue --noheader --states RUNNING)" ]; do sleep 0.5; done && scancel 1) &
"$bin/fmri-sem" run "$demo/study.yaml" --slurm --slurm-status-command squeue \
  --slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2

tables() { (cd "$1" && find . -name '*.tsv' -print0 | sort -z | xargs -0 sha256sum); }
test -s local/group_tests.tsv
diff <(tables local) <(tables "$demo/results")
completed=$(grep -c JobState=COMPLETED jobs.txt)
test "$(wc -l <jobs.txt)" -eq $((completed + 1))

jobs=$(squeue --noheader --states all --sort i --format '%k %m %l')
echo "$jobs"
read -r name memory _ <<<"$jobs"
again=$(grep "^$name " <<<"$jobs" | tail -n 1 | cut -d ' ' -f 2)
test "$(numfmt --from iec "$again")" -eq $((2 * $(numfmt --from iec "$memory")))
# A variant's gate must not be added to the request of the study's own, which is 1,200 MB.
test "$(grep subjects <<<"$jobs" | cut -d ' ' -f 2 | numfmt --from iec | sort -n | tail -n 1)" -lt 2000000000
test "$(grep -c UNLIMITED <<<"$jobs")" -eq 0
echo "$completed Slurm jobs gave the same $(tables local | wc -l) tables as the local run."
