#!/usr/bin/env bash
# Run studies through a private one-node SGE, and compare them with a local run.
# As root, with Debian's gridengine-master, -exec and -client installed: tests/sge/run.sh
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
# Its daemons listen everywhere and keep their state in fixed folders, so they get namespaces.
if [ $$ != 1 ]; then
  exec unshare --net --uts --mount --pid --mount-proc --kill-child bash "$0" "$@"
fi
work=$(mktemp -d)
chmod 755 "$work"
trap 'kill -9 -1 2>/dev/null; rm -rf "$work"' EXIT
unset CORTIDE_CACHE
hostname node
ip link set lo up
echo "127.0.0.1 node localhost" >"$work/hosts"
mount --bind "$work/hosts" /etc/hosts
for folder in /var/spool/gridengine /var/lib/gridengine/default; do
  copy=$(mktemp -d -p "$work")
  cp -aL "$folder/." "$copy"
  mount --bind "$copy" "$folder"
done
export SGE_ROOT=/var/lib/gridengine SGE_CELL=default
echo node >$SGE_ROOT/default/common/act_qmaster
/usr/lib/gridengine/sge_qmaster
for _ in $(seq 30); do qconf -sh >/dev/null 2>&1 && break || sleep 1; done

# qconf takes its settings from an editor, which sed stands in for.
configure() {
  printf '#!/bin/sh\nsleep 1; sed -i -E "%s" "$1"\n' "$1" >"$work/editor"
  chmod +x "$work/editor"
  EDITOR=$work/editor qconf "${@:2}"
}
qconf -as node
configure 's/^(min_.id).*/\1 0/; s/^max_aj_tasks.*/max_aj_tasks 3/' -mconf
configure 's/^schedule_interval.*/schedule_interval 0:0:2/' -msconf
configure 's/^slots.*/slots 2/' -ap smp
configure 's/^hostlist.*/hostlist node/; s/^slots.*/slots 2/; s/^pe_list.*/pe_list smp/;
  s/^load_thresholds.*/load_thresholds NONE/' -aq test
/usr/lib/gridengine/sge_execd
for _ in $(seq 60); do qstat -f | grep -q 'test@.*lx' && break || sleep 1; done

PYTHONPATH=$root/tests${PYTHONPATH:+:$PYTHONPATH} "$root/.venv/bin/python" "$root/tests/real_queue.py" sge "$work" "$@"
