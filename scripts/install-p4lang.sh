#!/usr/bin/env bash
# Installs p4lang's binary packages of p4c and BMv2 on Ubuntu. Run as root.
# The newer channel is tried first. Both have been out of order at times.
set -euo pipefail
export DEBIAN_FRONTEND=noninteractive

# shellcheck source=/dev/null
source /etc/os-release
apt_folder=${APT_FOLDER:-/etc/apt}
keyring=$apt_folder/keyrings/p4lang.gpg
list=$apt_folder/sources.list.d/p4lang.list

install_from() {
    local repository="https://download.opensuse.org/repositories/$1/xUbuntu_${VERSION_ID}"
    curl -fsSL --retry 3 "$repository/Release.key" | gpg --dearmor --yes --output "$keyring" &&
        echo "deb [signed-by=$keyring] $repository/ /" >"$list" &&
        apt-get update &&
        apt-get install -y p4lang-p4c p4lang-bmv2 &&
        simple_switch_grpc --version &&
        p4c-bm2-ss --version
}

mkdir -p "$(dirname "$keyring")" "$(dirname "$list")"
rm -f "$list"
apt-get update
apt-get install -y ca-certificates curl gnupg make libtcmalloc-minimal4

for channel in home:/p4lang:/latest home:/p4lang; do
    if install_from "$channel"; then exit 0; fi
    echo "p4lang's channel $channel gave no working p4c and BMv2" >&2
    # apt would keep a newer version that is half there, and not take the older one.
    apt-get purge -y p4lang-p4c p4lang-bmv2 p4lang-pi || true
    rm -f "$list"
done
exit 1
