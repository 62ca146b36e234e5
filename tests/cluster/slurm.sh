#!/usr/bin/env bash
# Starts a real one-node Slurm in namespaces of its own, and runs check_profiles.py against it.
# Needs root and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
# Usage: tests/cluster/slurm.sh PYTHON
set -euo pipefail
python=$(realpath -s "$1")
here=$(dirname "$(realpath "$0")")

if [ -z "${VOIDWAVE_IN_NAMESPACE:-}" ]; then
    if ! command -v slurmctld >/dev/null || ! unshare -n -u -m -p -f true 2>/dev/null; then
        echo "Slurm was NOT tested: it is not installed, or namespaces are not allowed here."
        exit 0
    fi
    # The process namespace takes the daemons with it when this script ends.
    VOIDWAVE_IN_NAMESPACE=1 exec timeout -k 10 900 unshare -n -u -m -p -f --kill-child --mount-proc "$0" "$python"
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
mkdir "$work"/{etc,state,spool,run}
ip link set lo up
ip address add 127.0.0.2/8 dev lo
hostname localhost
# MPICH names its shared memory after the job's number, which each run of this script repeats. What
# a stopped job left there would break the next of that number.
mount -t tmpfs tmpfs /dev/shm

# The executor plugin drops SLURM_CONF, so the config must be at its usual place.
mkdir -p /etc/slurm
mount --bind "$work/etc" /etc/slurm
cat >/etc/slurm/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmi2
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=43200
GresTypes=gpu
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
NodeName=localhost NodeAddr=127.0.0.1 CPUs=12 RealMemory=32000 Gres=gpu:2
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
printf 'Name=gpu File=/dev/%s\n' null zero >/etc/slurm/gres.conf

# Every srun notes its job and its options, so that they can be held against the allocation.
mkdir "$work/bin"
cat >"$work/bin/srun" <<SRUN
#!/bin/sh
echo "\$SLURM_JOB_ID \$*" >>"$work/run/srun.log"
exec $(command -v srun) "\$@"
SRUN
chmod +x "$work/bin/srun"
export PATH="$work/bin:$PATH"

head -c 128 /dev/urandom >"$work/munge.key"
chmod 600 "$work/munge.key"
munged --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munged.pid" --log-file="$work/munged.log" --seed-file="$work/munged.seed"
slurmctld
slurmd
for _ in $(seq 30); do
    [ "$(sinfo -h -o %t 2>/dev/null)" = idle ] && break
    sleep 1
done

cd "$work/run"
"$python" "$here/check_profiles.py" || {
    tail -n 30 "$work"/slurm*.log ./*/results/tiny/logs/*.log
    exit 1
}
