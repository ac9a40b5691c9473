#!/usr/bin/env bash
# build-peer.sh NAME: other projects' code that only tests, benchmarks and examples use, from the pins in NAME.txt, in
# $XDG_CACHE_HOME/saltflow/NAME. NAME is dapper, or drift for OpenDrift and Parcels.
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd -P)
pins=${1:?give dapper or drift}.txt
target=${XDG_CACHE_HOME:-$HOME/.cache}/saltflow/$1
[[ -f $here/$pins ]] || { echo "saltflow: there is no $here/$pins; give dapper or drift" >&2 && exit 1; }
cmp -s "$here/$pins" "$target/$pins" && exit 0

echo "saltflow: installing envs/$pins in $target" >&2
"${PYTHON:-python3}" -m venv --clear "$target"
"$target/bin/python" -m pip install --quiet --disable-pip-version-check -r "$here/uv.txt"
# The pins hold all that is imported. DAPPER also asks for Jupyter, which --no-deps leaves out.
"$target/bin/uv" pip install --quiet --no-deps --python "$target/bin/python" -r "$here/$pins" ||
    "$target/bin/python" -m pip install --quiet --no-deps -r "$here/$pins" # uv does not read pip's index settings
cp "$here/$pins" "$target/$pins"
