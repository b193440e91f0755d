#!/usr/bin/env bash
# Before Linux 6.1, only real root may set up MPTCP, and `make run` works in a user namespace.
# Ubuntu 22.04 boots 5.15, and has 6.8 as its hardware enablement kernel. Run as root, then reboot.
set -euo pipefail

if dpkg --compare-versions "$(uname -r)" lt 6.1; then
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install -y linux-image-virtual-hwe-22.04
fi
