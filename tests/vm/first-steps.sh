#!/usr/bin/env bash
# Runs in the guest: what a user does first, all on BMv2. It checks that things run, and no figure.
set -euo pipefail
cd "$(dirname "$0")/../.."
set -x

[ "$(id -u)" -ne 0 ]
[ -z "$(ip route show default)" ]
uname -r
.venv/bin/python -c 'import sys; print(sys.version); assert sys.version_info.releaselevel == "final"'

make run 2>&1 | tee /tmp/run.log
grep -q '^engine: bmv2' /tmp/run.log

scapy_test='tests/fabric/test_weighted_group_packets.py'
scapy_test+='::test_the_last_switch_delivers_to_the_hosts_own_address[bmv2]'
make test ARGS="'$scapy_test'" | tee /tmp/test.log
grep -q ' 1 passed' /tmp/test.log

small=(--engine bmv2 --topo leafspine:leaves=2:spines=2:hosts=1)
.venv/bin/manypath run "${small[@]}" --scheme mptcp:subflows=2 --sizes fixed:20kB --arrivals once \
    --duration 60 --no-report --json | tee /tmp/mptcp.json | grep '"finished": 2'

# One table is read while a fabric is up. Closing its input then ends the fabric.
echo 'print("HOSTS", len(list(table_entry["hosts"].read())))' >/tmp/session.py
mkfifo /tmp/typed
make up ARGS="${small[*]}" </tmp/typed >/tmp/up.log 2>&1 &
exec 3>/tmp/typed
echo pingall >&3
timeout 15m sh -c 'until grep -q "% dropped" /tmp/up.log; do sleep 2; done' || true
cat /tmp/up.log
grep -q ' 0% dropped' /tmp/up.log
make shell SWITCH=e0 </tmp/session.py 3>&- | tee /tmp/shell.log
exec 3>&-
wait $!
grep -q 'HOSTS 1' /tmp/shell.log
