#!/usr/bin/env bash
# Runs a command beside a private one-node SLURM on 127.0.0.1, and stops that afterwards.
set -euo pipefail
export PATH=$PATH:/usr/sbin
packages=()
{ command -v slurmctld && command -v slurmd && command -v sbatch; } > /dev/null ||
    packages+=(slurmctld slurmd slurm-client)
# srun --mpi=pmix opens libpmix.so, a link that only the development package has.
compgen -G '/usr/lib/*/pmix2/lib/libpmix.so' > /dev/null || packages+=(libpmix-dev)
if [ ${#packages[@]} -gt 0 ]; then
    echo "setup: installing the Debian packages ${packages[*]}" >&2
    "$(dirname "$0")/apt-install.sh" "${packages[@]}"
fi

state=$(mktemp -d)
daemons=()
stop() {
    timeout 10 scancel --me 2> /dev/null || true
    for _ in $(seq 50); do [ -z "$(timeout 2 squeue --noheader 2> /dev/null)" ] && break; sleep 0.2; done
    kill "${daemons[@]}" 2> /dev/null || true
    wait
    rm -rf "$state"
}
export SLURM_CONF=$state/slurm.conf
trap stop EXIT

read -r controller_port node_port < <("$(dirname "$0")/../.venv/bin/python" -c '
import socket
print(*(s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in "ab"]))')
host=$(hostname -s)
mkdir "$state/controller" "$state/node"
cat > "$SLURM_CONF" <<CONF
ClusterName=private
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/none
CredType=cred/none
# A requeued job waits until its old credential has expired.
AuthInfo=cred_expire=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
MailProg=/bin/true
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
NodeName=$host NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=all Nodes=$host Default=YES State=UP
CONF
# From 24.05 on, slurmd wants systemd's control groups unless it is told otherwise.
if [ "$(slurmd -V | tr -dc '0-9.' | cut -d. -f1)" -ge 24 ]; then
    echo CgroupPlugin=disabled > "$state/cgroup.conf"
fi

slurmctld -D > "$state/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N "$host" > "$state/slurmd.log" 2>&1 &
daemons+=($!)
for _ in $(seq 100); do
    if [ "$(timeout 2 sinfo --noheader --format=%T 2> /dev/null)" = idle ]; then
        "$@"
        exit
    fi
    kill -0 "${daemons[@]}" 2> /dev/null || break
    sleep 0.2
done
tail -n 20 "$state"/*.log >&2
echo "the private SLURM did not start" >&2
exit 1
