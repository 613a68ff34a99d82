#!/usr/bin/env bash
# Gradescope runs this once, to build its image. See docs/grading.md for what the zip must hold.
set -euo pipefail
root=${AUTOGRADER:-/autograder}
wheel=("$root"/source/fedbai_env-*.whl)

if python3 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
    python3 -m venv "$root/venv"
else # The image's Python is too old, or cannot make environments.
    apt-get update
    apt-get install -y python3-pip
    python3 -m pip install --target "$root/uv" uv
    "$root/uv/bin/uv" venv --seed --python 3.12 "$root/venv"
fi
"$root/venv/bin/python" -m pip install "${wheel[0]}"

# A mistake in the assignment shows now, and uploads need not wait for compiling.
"$root/venv/bin/fedbai" grade "$root/source/starter.py" \
    --assignment "$root/source/assignment.toml" --out "$(mktemp -d)"
"$root/venv/bin/fedbai" run --jobs 1 --trials 2 --agent block-ts --agent "het-ts(threshold='mixture')"
