#!/usr/bin/env bash
# Installs the system packages that are missing, and the Python environment in .venv.
# It does nothing, quickly, when all is in place.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH="$PATH:/usr/sbin:/sbin"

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

if [ "$(uname)" = Linux ]; then
    missing=()
    for need in cc:gcc ip:iproute2 ethtool:ethtool mnexec:mininet unshare:util-linux \
        ping:iputils-ping iperf:iperf tcpdump:tcpdump; do
        command -v "${need%%:*}" >/dev/null || missing+=("${need#*:}")
    done
    [ -e /usr/include/stdlib.h ] || missing+=(libc6-dev)
    if [ ${#missing[@]} -gt 0 ]; then
        install_packages "${missing[@]}" || say "going on without them: see 'manypath doctor'"
    fi
fi

wanted=$(cat pyproject.toml constraints.txt | cksum)
if [ "$(cat .venv/installed 2>/dev/null)" = "$wanted" ]; then exit 0; fi

if ! python=$(find_python); then
    # Ubuntu 22.04 comes with 3.10, and has 3.11 beside it.
    if ! install_packages python3.11 python3.11-venv || ! python=$(find_python); then
        say "Python 3.11 or later is needed: install it, or name it in PYTHON"
        exit 1
    fi
fi
if ! "$python" -c 'import ensurepip' 2>/dev/null; then
    install_packages "$(basename "$python")-venv"
fi

say "installing the Python packages into .venv"
[ -x .venv/bin/pip ] || "$python" -m venv .venv
.venv/bin/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]' >&2
.venv/bin/manypath doctor --install-shell >&2

say "compiling the numeric kernels"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
.venv/bin/manypath run --engine sim --scheme lessor,pflbs,sdte --duration 0.1 --no-report \
    --out "$scratch/run" >"$scratch/log" 2>&1 || { cat "$scratch/log" >&2 && exit 1; }
echo "$wanted" >.venv/installed
