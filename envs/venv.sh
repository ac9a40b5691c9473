# Sourced, with $root set. need_environment PINS...: make $root/.venv hold those files of pins.
# shellcheck shell=bash
# shellcheck disable=SC2154
venv=$root/.venv

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11 python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return 0
        fi
    done
    echo "saltflow: Python 3.11 or later is needed; install it, or name it in PYTHON" >&2
    return 1
}

# An environment holds absolute paths, so one that was moved or copied is made again.
made_here() { [[ $(cat "$venv/made-in" 2>/dev/null) -ef $root ]]; }

need_environment() (
    cd "$root/envs" || exit
    if command -v flock >/dev/null; then
        exec 9<.
        # Any other failure means a file system without locks.
        flock --wait 5 --conflict-exit-code 75 9 2>/dev/null ||
            if (($? == 75)); then echo "saltflow: waiting for another command to set up $venv" >&2 && flock 9; fi
    fi
    # Never cleared for that: it may work for its owner, or on another node, and be in use there.
    if [[ -e $venv && ! (-r $venv && -x $venv) ]] ||
        { [[ -e $venv/made-in && ! -r $venv/made-in ]] || { made_here && ! "$venv/bin/python" -c '' 2>/dev/null; }; }; then
        echo "saltflow: cannot execute $venv/bin/python. Check its permissions, that its disk is not mounted noexec," \
            "and that the Python it was made from is here; or delete $venv to have it made again" >&2
        exit 1
    fi
    if ! made_here; then
        python=$(find_python)
        echo "saltflow: making an environment in $venv" >&2
        if ! "$python" -m venv --clear "$venv" >&2; then
            echo "saltflow: $python cannot make environments; on Debian: sudo apt-get install python3-venv" >&2
            exit 1
        fi
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -r uv.txt >&2
        "$venv/bin/python" -c 'import sys, sysconfig
open(sysconfig.get_path("purelib") + "/saltflow.pth", "w").write(sys.argv[1] + "\n")' "$root/workflow"
        echo "$root" >"$venv/made-in"
    fi
    for pins in "$@"; do
        cmp -s "$pins" "$venv/$pins" && continue
        echo "saltflow: installing envs/$pins" >&2
        # Without byte-compiling, every job would spend seconds on its imports.
        "$venv/bin/uv" pip install --quiet --compile-bytecode --python "$venv/bin/python" -r "$pins" ||
            "$venv/bin/python" -m pip install --quiet -r "$pins" >&2 # uv does not read pip's index settings
        cp "$pins" "$venv/$pins"
    done
)
