#!/usr/bin/env bash
# Checks the format of the C files and compiles them with warnings as errors. `--fix` formats them.
set -euo pipefail
cd "$(dirname "$0")/.."
shopt -s globstar

# These keep the format in which they were first released.
old_runtime='(base|bits|externs|hash|interface|link|network|number|offload|pipeline|switch|table)'
as_released="switch/runtime/$old_runtime\.[ch]$|simgrid_peer\.cpp$"
mapfile -t files < <(printf '%s\n' {control,examples}/**/*.[ch] benchmarks/*.{h,cpp} | grep -Ev "$as_released")

if [ "${1:-}" = --fix ]; then exec .venv/bin/clang-format -i "${files[@]}"; fi
.venv/bin/clang-format --dry-run --Werror "${files[@]}"

# As one source with each transport, which is how they are built. A test compiles the path policies,
# since they need their schemes' options.
engine=control/manypath/packetsim
for transport in "$engine"/transports/*/settings.py; do
    printf '#include "%s"\n' "$engine"/*/*.c "${transport%/*}"/*.c |
        "${CC:-cc}" -std=gnu11 -O2 -fwrapv -D_GNU_SOURCE -Wall -Wextra -Werror -I "$engine" \
            -I control/manypath/switch/runtime -include core/arena.h -S -o /dev/null -x c -
done
.venv/bin/python scripts/check_c_calls.py
