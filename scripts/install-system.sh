#!/usr/bin/env bash
# Gives the VM and the container what `make setup` does not install: make, a released Python, and
# p4lang's p4c and BMv2. Run as root. What is there already is left alone.
set -euo pipefail
export DEBIAN_FRONTEND=noninteractive

install() { apt-get install -y --no-install-recommends "$@"; }

apt-get update
install ca-certificates make libtcmalloc-minimal4

# Ubuntu 22.04's own python3.11 is 3.11.0rc1.
if apt-cache policy python3.11 | grep 'Candidate: .*~rc'; then
    install software-properties-common gnupg
    add-apt-repository -y ppa:deadsnakes/ppa
    install python3.11 python3.11-venv
fi

if ! simple_switch_grpc --version 2>/dev/null; then
    # Nobody has reported on the packages for arm64, and `embedded` runs without them.
    bash "$(dirname "$0")/install-p4lang.sh" || [ "$(dpkg --print-architecture)" != amd64 ]
fi
