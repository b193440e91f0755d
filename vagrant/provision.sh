#!/usr/bin/env bash
# Makes the VM ready for `make run` on BMv2, and fails if it is not. Run as the user, not as root.
set -euo pipefail
cd "${1:-$HOME/manypath}"

sudo bash scripts/install-system.sh

# Without root, BMv2's sockets can hold a full queue only if this is raised.
echo "net.core.wmem_max = 268435456" | sudo tee /etc/sysctl.d/60-manypath.conf
sudo sysctl -p /etc/sysctl.d/60-manypath.conf
echo tcp_dctcp | sudo tee /etc/modules-load.d/manypath.conf
sudo modprobe tcp_dctcp || echo "this kernel has no DCTCP" >&2

# A copy from Windows may have lost these.
chmod +x scripts/*.sh .ci/run
make setup
scripts/with-namespaces.sh .venv/bin/manypath doctor --require bmv2
