#!/usr/bin/env bash
# Run studies through a private one-node SLURM on loopback, and compare them with a local run.
# As root, with Debian's slurmctld, slurmd, slurm-client and munge installed: tests/slurm/run.sh
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
chmod 755 "$work"
trap 'scancel --me 2>/dev/null; kill $(jobs -p) 2>/dev/null; wait; rm -rf "$work"' EXIT
node=$(hostname -s)
export SLURM_CONF=$work/slurm.conf
unset CORTIDE_CACHE
mkdir "$work/state" "$work/spool"
cat >"$SLURM_CONF" <<CONF
ClusterName=cortide
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
MaxArraySize=4
KillWait=5
SchedulerParameters=batch_sched_delay=0,sched_interval=2
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=test Nodes=ALL MaxTime=600 Default=YES State=UP
CONF
mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
  --pid-file "$work/munge.pid" --seed-file "$work/munge.seed" 2>"$work/munge.log" &
sleep 1
slurmctld -D 2>"$work/slurmctld.log" &
slurmd -D 2>"$work/slurmd.log" &
for _ in $(seq 30); do sinfo -h -o %t 2>/dev/null | grep -qx idle && break || sleep 1; done
sinfo -h -o %t | grep -qx idle || { tail "$work"/*.log; exit 1; }

PYTHONPATH=$root/tests${PYTHONPATH:+:$PYTHONPATH} "$root/.venv/bin/python" "$root/tests/real_queue.py" slurm "$work" "$@"
