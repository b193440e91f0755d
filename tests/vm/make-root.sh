#!/usr/bin/env bash
# make-root.sh FOLDER [PACKAGE...] makes a Debian 12 root that stands in for Ubuntu's, with those
# packages installed. It needs no network afterwards: apt and pip find all that the set-up asks
# for in /opt/offline, and the BMv2 on this machine's PATH stands in for p4lang's. Run as root.
set -euo pipefail
root=$1
shift
checkout=$(cd "$(dirname "$0")/../.." && pwd)
python=$checkout/.venv/bin/python
offline=/opt/offline

if ! bmv2=$(command -v simple_switch_grpc); then
    echo "error: the guest gets the simple_switch_grpc on the PATH, and there is none" >&2
    exit 1
fi
if ! "$python" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11))'; then
    echo "error: .venv picks the guest's wheels, so it must have Debian 12's Python, 3.11" >&2
    exit 1
fi

to_offer=(ca-certificates make libtcmalloc-minimal4 python3.11 python3.11-venv python3-venv gcc
    libc6-dev iproute2 ethtool mininet util-linux mount iputils-ping iperf tcpdump)
download="apt-get -o Dir::Cache::archives=\"\$1$offline/debs\" --download-only -y install"
mmdebstrap --variant=apt ${1:+--include="$*"} \
    --customize-hook="mkdir -p \"\$1$offline/debs/partial\"" \
    --customize-hook="APT_CONFIG=\$MMDEBSTRAP_APT_CONFIG $download ${to_offer[*]}" \
    bookworm "$root"
(cd "$root$offline/debs" && dpkg-scanpackages . >Packages)
echo "deb [trusted=yes] file:$offline/debs ./" >"$root/etc/apt/sources.list"
: >"$root/etc/resolv.conf"

wheels() { "$python" -B -m pip wheel --quiet --wheel-dir "$root$offline/wheels" "$@"; }
wheels -c "$checkout/constraints.txt" "${checkout}[dev]" editables
mapfile -t for_shell < <("$python" -B -c \
    'from manypath.fabric.by_hand.shell import REQUIREMENTS; print(*REQUIREMENTS, sep="\n")')
wheels "${for_shell[@]}"
rm "$root$offline"/wheels/manypath-*.whl
printf '[global]\nno-index = true\nfind-links = %s\n' "$offline/wheels" >"$root/etc/pip.conf"

# With its own libraries and loader, whatever system it was built on.
mkdir "$root/opt/bmv2"
libraries=$(ldd "$bmv2" | grep -o '/[^ ]*')
xargs cp -L -t "$root/opt/bmv2" "$bmv2" <<<"$libraries"
cat >"$root/usr/local/bin/simple_switch_grpc" <<END
#!/bin/sh
exec /opt/bmv2/$(basename "$(grep /ld- <<<"$libraries")") --library-path /opt/bmv2 \\
    /opt/bmv2/simple_switch_grpc "\$@"
END
chmod +x "$root/usr/local/bin/simple_switch_grpc"
