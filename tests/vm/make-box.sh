#!/usr/bin/env bash
# make-box.sh FOLDER makes FOLDER/debian.box for Vagrant's libvirt provider. It has Debian's stock
# kernel and limits, and the user `vagrant` with sudo. Run as root.
set -euo pipefail
folder=$1
root=$folder/root
box=$folder/box
rm -rf "$root" "$box"
mkdir "$box"

# Ubuntu's box has all of these but the compiler, which would take minutes to unpack in emulation.
"$(dirname "$0")/make-root.sh" "$root" linux-image-amd64 systemd-sysv udev dbus kmod procps \
    ifupdown isc-dhcp-client openssh-server sudo rsync python3 gcc libc6-dev

chroot "$root" useradd --create-home --shell /bin/bash --password '*' vagrant
echo "vagrant ALL=(ALL) NOPASSWD: ALL" >"$root/etc/sudoers.d/vagrant"
ssh-keygen -q -t ed25519 -N '' -C '' -f "$box/key"
install -D -m 644 "$box/key.pub" "$root/home/vagrant/.ssh/authorized_keys"
chroot "$root" chown -R vagrant: /home/vagrant
printf 'auto eth0\niface eth0 inet dhcp\n' >"$root/etc/network/interfaces.d/eth0"
echo "127.0.0.1 localhost" >"$root/etc/hosts"

# QEMU starts the kernel itself, so the disk needs no boot loader.
cp "$root"/boot/vmlinuz-* "$box/vmlinuz"
cp "$root"/boot/initrd.img-* "$box/initrd"
mke2fs -q -t ext4 -d "$root" "$box/disk.raw" 10G
qemu-img convert -O qcow2 "$box/disk.raw" "$box/box.img"
rm -rf "$root" "$box/disk.raw"

echo '{"provider": "libvirt", "format": "qcow2", "virtual_size": 10}' >"$box/metadata.json"
cat >"$box/Vagrantfile" <<'END'
Vagrant.configure("2") do |config|
  config.ssh.private_key_path = "#{__dir__}/key"
  config.vm.provider "libvirt" do |libvirt|
    libvirt.kernel = "#{__dir__}/vmlinuz"
    libvirt.initrd = "#{__dir__}/initrd"
    libvirt.cmd_line = "root=/dev/vda rw net.ifnames=0"
    libvirt.graphics_type = "none"
    libvirt.management_network_mode = "none"
    # Inside another VM, /dev/kvm can be there and be far slower than emulation.
    unless ENV["MANYPATH_VM_KVM"] == "1"
      libvirt.driver = "qemu"
      libvirt.cpu_mode = "custom"
      libvirt.cpu_model = "Nehalem" # NumPy needs its instructions.
    end
  end
end
END
tar -C "$box" -cf "$folder/unfinished.box" .
mv "$folder/unfinished.box" "$folder/debian.box"
rm -rf "$box"
