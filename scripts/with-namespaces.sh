#!/usr/bin/env bash
# Runs a command, under sudo only if this user may not make the namespaces that a fabric needs.
set -euo pipefail

if [ "$(uname)" != Linux ] || [ "$(id -u)" -eq 0 ] || ! command -v sudo >/dev/null; then
    exec "$@"
fi
if [ -w /dev/net/tun ] && unshare --user --map-root-user --net --pid --fork --mount-proc \
    mount -t sysfs sysfs /sys 2>/dev/null; then
    exec "$@"
fi
echo "This system lets only root make network namespaces, so sudo is used." >&2
# Root's caches stay out of the checkout.
exec sudo env PYTHONDONTWRITEBYTECODE=1 \
    HYPOTHESIS_STORAGE_DIRECTORY=/var/cache/manypath/hypothesis \
    PYTEST_ADDOPTS="-p no:cacheprovider" "$@"
