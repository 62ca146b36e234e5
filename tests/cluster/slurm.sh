#!/usr/bin/env bash
# Starts a real Slurm of two nodes in namespaces of its own, and runs check_profiles.py against it.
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
mkdir "$work"/{etc,state,spool,run,cgroup}
ip link set lo up
ip link add bridge0 type bridge
ip address add 10.9.0.1/24 dev bridge0
ip link set bridge0 up
hostname login
printf '%s\n' '127.0.0.1 localhost' '10.9.0.1 login' '10.9.0.11 node1' '10.9.0.12 node2' >"$work/hosts"
mount --bind "$work/hosts" /etc/hosts
# Or the ranks would find each other's memory, and send nothing over the link.
export UCX_TLS=tcp,self FI_PROVIDER=tcp

# The executor plugin drops SLURM_CONF, so the config must be at its usual place.
mkdir -p /etc/slurm
mount --bind "$work/etc" /etc/slurm
cat >/etc/slurm/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=login
SlurmUser=root
AuthInfo=socket=$work/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmi2
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=43200
# Slurm would requeue a job whose node is lost, and then wait two minutes.
JobRequeue=0
GresTypes=gpu
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool/%n
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd-%n.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd-%n.log
NodeName=node[1-2] CPUs=6 RealMemory=32000 Gres=gpu:2
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=narrow Nodes=ALL MaxCPUsPerNode=1 State=UP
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
# Each node has a network, a name and shared memory of its own, and a cable to the bridge.
for number in 1 2; do
    node=node$number
    mkdir "$work/spool/$node"
    unshare -n -u -i -m sleep infinity &
    until [ "$(cat /proc/$!/comm)" = sleep ]; do sleep 0.05; done
    ip link add "to-$node" type veth peer name eth0 netns $!
    ip link set "to-$node" master bridge0 up
    nsenter -t $! -n -u -i -m sh -ec "hostname $node; mount -t tmpfs tmpfs /dev/shm
        mount --rbind /sys/fs/cgroup $work/cgroup; mount -t sysfs sysfs /sys
        mount --rbind $work/cgroup /sys/fs/cgroup; ip link set lo up
        ip address add 10.9.0.1$number/24 dev eth0; ip link set eth0 up; slurmd -N $node"
done
for _ in $(seq 30); do
    [ "$(sinfo -h -p main -o %t 2>/dev/null)" = idle ] && break
    sleep 1
done

cd "$work/run"
"$python" "$here/check_profiles.py" || {
    tail -n 30 "$work"/slurm*.log ./*/results/tiny/logs/*.log
    exit 1
}
