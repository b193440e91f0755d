#!/usr/bin/env bash
# Installs the system packages that are missing, and the Python environment in .venv.
# It does nothing, quickly, when all is in place. Each argument is one more COMMAND:PACKAGE to have.
# With --to-run first, it leaves out what `make run` does not need.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH="$PATH:/usr/sbin:/sbin"

scope=all
if [ "${1:-}" = --to-run ]; then
    scope=run
    shift
fi

say() { echo "setup: $*" >&2; }

install_packages() {
    local as_root=()
    if ! command -v apt-get >/dev/null; then
        say "no apt-get here, so install these yourself: $*"
        return 1
    fi
    if [ "$(id -u)" -ne 0 ]; then as_root=(sudo); fi
    say "installing $*"
    "${as_root[@]}" apt-get update -qq >&2 &&
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends "$@" >&2
}

find_python() {
    local candidate
    for candidate in ${PYTHON:-} python3 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

install_what_is_missing() {
    local need missing=()
    if [ "$(uname)" != Linux ]; then return; fi
    for need in cc:gcc ip:iproute2 ethtool:ethtool mnexec:mininet unshare:util-linux mount:mount \
        ping:iputils-ping iperf:iperf tcpdump:tcpdump "$@"; do
        command -v "${need%%:*}" >/dev/null || missing+=("${need#*:}")
    done
    [ -e /usr/include/stdlib.h ] || missing+=(libc6-dev)
    if [ ${#missing[@]} -gt 0 ]; then
        install_packages "${missing[@]}" || say "going on without them: see 'manypath doctor'"
    fi
}

wanted=$(cat pyproject.toml constraints.txt | cksum)
installed=$(cat .venv/installed 2>/dev/null || true)
if [ "$installed" = "$wanted all" ] || [ "$installed" = "$wanted $scope" ]; then
    install_what_is_missing "$@"
    exit 0
fi

if ! python=$(find_python); then
    # Ubuntu 22.04 comes with 3.10, and has 3.11 beside it.
    if ! install_packages python3.11 python3.11-venv || ! python=$(find_python); then
        say "Python 3.11 or later is needed: install it, or name it in PYTHON"
        exit 1
    fi
fi
if "$python" -c 'import sys; sys.exit(sys.version_info.releaselevel == "final")'; then
    say "$("$python" --version) is not a released Python. PYTHON names another: see docs/install.md"
fi
if ! "$python" -c 'import ensurepip' 2>/dev/null; then
    install_packages "$(basename "$python")-venv"
fi

# Each step keeps one core busy at most, so two run at a time. Ctrl-C does not reach the one behind.
scratch=$(mktemp -d)
behind=
trap 'if [ -n "$behind" ]; then kill "$behind" 2>/dev/null; fi; rm -rf "$scratch"' EXIT

start_behind() {
    "$@" >"$scratch/log" 2>&1 &
    behind=$!
}

finish_behind() {
    local status=0
    wait "$behind" || status=$?
    behind=
    if [ "$status" -ne 0 ]; then cat "$scratch/log" >&2; fi
    return "$status"
}

say "installing the Python packages into .venv"
[ -x .venv/bin/pip ] || "$python" -m venv .venv
if [ "$scope" = all ]; then project='.[dev]'; else project=.; fi
start_behind .venv/bin/pip install --quiet --no-compile -c constraints.txt -e "$project"
install_what_is_missing "$@"
finish_behind
# pip would do this on one core, and for the packages' own tests too. Errors are left to the import.
.venv/bin/python -m compileall -qq -j 0 -x '/tests/' .venv/lib control || true

say "compiling the numeric kernels"
warm_up=(.venv/bin/manypath run --no-report --duration 0.1 --jobs 1)
if [ "$scope" = all ]; then
    start_behind "${warm_up[@]}" --engine sim --scheme lessor,pflbs,sdte --out "$scratch/sim"
    .venv/bin/manypath show flows relay >/dev/null
    .venv/bin/manypath doctor --install-shell >&2
else
    # LESSOR's take the longest, so they get a core to themselves.
    start_behind "${warm_up[@]}" --engine packet --scheme lessor --out "$scratch/lessor"
    "${warm_up[@]}" --engine packet --scheme ecmp,pflbs,sdte --out "$scratch/rest" \
        >/dev/null 2>&1 || true
    .venv/bin/manypath doctor >&2
fi
# `packet` needs a C compiler, and a run on `sim` does not, so that failure is left to the run.
finish_behind || [ "$scope" = run ]
echo "$wanted $scope" >.venv/installed
