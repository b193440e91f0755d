#!/usr/bin/env bash
# Runs the tests that are not slow. Those that time real traffic mostly wait, but must never wait for
# a processor. So they run one at a time, and the rest beside them with the time that they leave.
set -euo pipefail
cd "$(dirname "$0")/.."

timed=(.venv/bin/python -m pytest -m "not slow and timed")
rest=(.venv/bin/python -m pytest -m "not slow and not timed")
rest+=(--numprocesses auto --maxprocesses 4 --dist loadfile)

if ! chrt --idle 0 true 2>/dev/null; then
    "${rest[@]}"
    exec "${timed[@]}"
fi

log=$(mktemp)
trap 'cat "$log"; rm -f "$log"' EXIT
# Nothing flows through this pipe. Unlike `&`, it lets Ctrl-C reach both sides.
"${timed[@]}" >"$log" 2>&1 | chrt --idle 0 "${rest[@]}"
