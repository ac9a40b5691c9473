#!/usr/bin/env bash
# DAPPER, which only tests and benchmarks use, in $XDG_CACHE_HOME/saltflow/dapper.
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd -P)
target=${XDG_CACHE_HOME:-$HOME/.cache}/saltflow/dapper
cmp -s "$here/dapper.txt" "$target/dapper.txt" && exit 0

echo "saltflow: installing DAPPER in $target" >&2
"${PYTHON:-python3}" -m venv --clear "$target"
"$target/bin/python" -m pip install --quiet --disable-pip-version-check -r "$here/uv.txt"
# The pins hold all that DAPPER imports. It also asks for Jupyter, which --no-deps leaves out.
"$target/bin/uv" pip install --quiet --no-deps --python "$target/bin/python" -r "$here/dapper.txt" ||
    "$target/bin/python" -m pip install --quiet --no-deps -r "$here/dapper.txt" # uv does not read pip's index settings
cp "$here/dapper.txt" "$target/dapper.txt"
