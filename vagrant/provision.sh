#!/usr/bin/env bash
# Installs p4lang's binary packages of p4c and BMv2 on Ubuntu. Run as root.
set -euo pipefail
export DEBIAN_FRONTEND=noninteractive

# shellcheck source=/dev/null
source /etc/os-release
repository="https://download.opensuse.org/repositories/home:/p4lang/xUbuntu_${VERSION_ID}"
keyring=/usr/share/keyrings/p4lang.gpg

apt-get update
apt-get install -y ca-certificates curl gnupg make
curl -fsSL "$repository/Release.key" | gpg --dearmor --yes --output "$keyring"
echo "deb [signed-by=$keyring] $repository/ /" >/etc/apt/sources.list.d/p4lang.list
apt-get update
apt-get install -y p4lang-p4c p4lang-bmv2 libtcmalloc-minimal4
