#!/usr/bin/env bash
# `make test-image`: builds the Dockerfile with podman, and runs it with the flags that
# docs/install.md gives. Neither step has a network. PODMAN_FLAGS go before podman's command, and
# PODMAN_LIMITS after it.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
checkout=$here/../..

if [ "$(id -u)" -ne 0 ]; then
    exec sudo env PATH="$PATH" PODMAN_FLAGS="${PODMAN_FLAGS:-}" \
        PODMAN_LIMITS="${PODMAN_LIMITS:-}" "$0"
fi
scratch=$(mktemp -d --tmpdir=/var/tmp)
trap 'umount "$scratch/images/overlay" 2>/dev/null || true; rm -rf --one-file-system "$scratch"' EXIT
read -ra flags <<<"${PODMAN_FLAGS:-}"
read -ra limits <<<"${PODMAN_LIMITS:-}"
podman=(podman --root "$scratch/images" --runroot "$scratch/run" "${flags[@]}")

"$here/make-root.sh" "$scratch/root"
tar -C "$scratch/root" -c . | "${podman[@]}" import - localhost/stand-in
"${podman[@]}" build --from localhost/stand-in --network none "${limits[@]}" -t manypath "$checkout"

cd "$scratch"
mkdir results
documented=$(sed -n '/^\$ docker run /,/[^\\]$/p' "$checkout/docs/install.md")
eval "\"\${podman[@]}\" run --network none \"\${limits[@]}\" ${documented#$ docker run }" 2>&1 |
    tee run.log
grep -q 'engine: bmv2' run.log
ls results/*/report.html
echo "test-image: passed"
