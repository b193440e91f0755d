#!/usr/bin/env bash
# `make test-vm`: `vagrant up` with the project's own Vagrantfile, then what a user does first.
# libvirt runs in namespaces of its own, so the guest has no route out and nothing is left behind.
# MANYPATH_VM_DIR names a folder in which to keep the box for the next time.
# MANYPATH_VM_KVM=1 uses KVM in place of emulation.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
checkout=$here/../..
PATH="$PATH:/usr/sbin:/sbin"

start_libvirt() {
    local path
    mount -t sysfs sysfs /sys
    mount -t tmpfs tmpfs /run
    for path in /etc/libvirt /var/{lib,log,cache}/libvirt; do
        mkdir -p "$1$path"
        mount --bind "$1$path" "$path"
    done
    mkdir /var/lib/libvirt/images
    cat >/etc/libvirt/qemu.conf <<END
user = "root"
group = "root"
security_driver = "none"
cgroup_controllers = []
namespaces = []
stdio_handler = "file"
END
    echo 'auth_unix_rw = "none"' >/etc/libvirt/libvirtd.conf
    ip link set lo up
    libvirtd --daemon
}

if [ "${1:-}" = --inside ]; then
    start_libvirt "$3"
    export VAGRANT_HOME=$3/home VAGRANT_DOTFILE_PATH=$3/state VAGRANT_CHECKPOINT_DISABLE=1
    export MANYPATH_BOX_URL=file://$2 MANYPATH_CPUS=${MANYPATH_CPUS:-$(nproc)}
    cd "$checkout/vagrant"
    vagrant up --provider libvirt --no-provision
    # First, since the provisioner would take many minutes to trip over a missing file.
    git -c safe.directory='*' -C .. ls-files -z |
        vagrant ssh --no-tty -c 'cd manypath && xargs -0 ls -d >/dev/null'
    vagrant provision
    vagrant ssh --no-tty -c 'bash manypath/tests/vm/first-steps.sh'
    echo "test-vm: passed"
    exit
fi

for need in vagrant:vagrant-libvirt libvirtd:libvirt-daemon-system dnsmasq:dnsmasq-base \
    qemu-system-x86_64:qemu-system-x86 qemu-img:qemu-utils mmdebstrap:mmdebstrap rsync:rsync \
    dpkg-scanpackages:dpkg-dev ssh-keygen:openssh-client; do
    if ! command -v "${need%%:*}" >/dev/null; then
        echo "error: test-vm needs ${need%%:*} (install the package ${need#*:})" >&2
        exit 1
    fi
done
if [ "$(id -u)" -ne 0 ]; then
    exec sudo env PATH="$PATH" MANYPATH_VM_DIR="${MANYPATH_VM_DIR:-}" \
        MANYPATH_VM_KVM="${MANYPATH_VM_KVM:-}" "$0"
fi

scratch=$(mktemp -d --tmpdir=/var/tmp)
trap 'rm -rf --one-file-system "$scratch"' EXIT
folder=$(realpath "${MANYPATH_VM_DIR:-$scratch}")
mkdir -p "$folder"
[ -e "$folder/debian.box" ] || "$here/make-box.sh" "$folder"
timeout 4h unshare --net --pid --fork --kill-child --mount-proc \
    "$here/test-vm.sh" --inside "$folder/debian.box" "$scratch" </dev/null
