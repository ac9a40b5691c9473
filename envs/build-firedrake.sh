#!/usr/bin/env bash
# Builds Firedrake from PyPI sources into $XDG_CACHE_HOME/saltflow/firedrake.
# Safe to interrupt and repeat: finished steps are kept. PYTHON names the base interpreter.
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
prefix=${XDG_CACHE_HOME:-$HOME/.cache}/saltflow/firedrake
log=$prefix.log
pins=$(cat "$here/firedrake.txt" "$here/uv.txt" | cksum)

mkdir -p "$(dirname "$prefix")"
exec 9>"$prefix.lock"
# Any other failure means a file system without locks, where the build goes on unguarded.
flock --nonblock --conflict-exit-code 75 9 2>/dev/null ||
    if (($? == 75)); then echo "saltflow: waiting for another Firedrake build" >&2 && flock 9; fi
if [[ -e $prefix/steps/ready && (-e $prefix/bin/python || -L $prefix/bin/python) && ! -x $prefix/bin/python ]]; then
    echo "saltflow: cannot execute $prefix/bin/python. Check its permissions, and that the Python it was made from" \
        "is here; or delete $prefix to have it built again" >&2
    exit 1
fi
[[ -x $prefix/bin/python && $(cat "$prefix/steps/ready" 2>/dev/null) == "$pins" ]] && exit 0

# shellcheck source=envs/apt.sh
source "$here/apt.sh"
need_debian_packages Firedrake build-essential gfortran pkg-config bison flex libopenmpi-dev openmpi-bin \
    libhdf5-openmpi-dev libopenblas-dev libmumps-dev libscalapack-openmpi-dev libptscotch-dev libhwloc-dev

if [[ $(id -u) == 0 ]]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
python=$(command -v "${PYTHON:-python3}")
export PATH=$prefix/bin:$PATH VIRTUAL_ENV=$prefix
cd "$here"

# step NAME DESCRIPTION COMMAND...: run COMMAND unless it has already succeeded.
step() {
    local name=$1 description=$2
    shift 2
    [[ -e $prefix/steps/$name ]] && return 0
    echo "saltflow: Firedrake build: $description" >&2
    if ! "$@" >>"$log" 2>&1; then
        tail -n 25 "$log" >&2
        echo "saltflow: that step failed; see $log. Repeat your command to carry on from it." >&2
        exit 1
    fi
    mkdir -p "$prefix/steps"
    touch "$prefix/steps/$name"
}

# uv's cache would hand back a PETSc built for another prefix or with other options.
install() { uv pip install --no-cache --compile-bytecode --constraint firedrake.txt "$@"; }

make_environment() {
    "$python" -m venv --clear "$prefix" && "$prefix/bin/python" -m pip install -r uv.txt &&
        install setuptools wheel cython numpy patchelf
}

build_petsc() {
    local include lib
    include=$(pkg-config --cflags-only-I hdf5-openmpi | cut -d' ' -f1 | cut -c3-)
    lib=$(pkg-config --libs-only-L hdf5-openmpi | cut -d' ' -f1 | cut -c3-)
    PETSC_CONFIGURE_OPTIONS="--with-fortran-bindings=0 --with-debugging=0 --COPTFLAGS=-O2 --with-x=0 --with-c2html=0 \
--with-make-np=$(nproc) --with-hdf5-include=$include --with-hdf5-lib=[$lib/libhdf5_hl.so,$lib/libhdf5.so] \
--with-ptscotch-include=/usr/include/scotch \
--with-ptscotch-lib=[libptesmumps.so,libptscotch.so,libptscotcherr.so,libscotch.so] \
--with-mumps=1 --with-scalapack-lib=-lscalapack-openmpi" install --no-build-isolation petsc
}

build_petsc4py() { CFLAGS=-O1 install --no-build-isolation petsc4py; }

build_h5py() {
    install mpi4py pkgconfig pybind11 petsctools rtree firedrake-rtree libsupermesh &&
        CFLAGS=-O1 CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi \
            install --no-build-isolation --no-binary h5py h5py
}

build_firedrake() {
    CC=mpicc CXX=mpicxx install --no-build-isolation-package firedrake firedrake netCDF4 &&
        "$prefix/bin/python" -c "import firedrake, netCDF4"
}

# The compiled packages depend on each other's exact versions, so a change to any of them starts afresh.
compiled=$(grep -E '^(petsc|petsc4py|h5py|mpi4py|numpy)==' firedrake.txt | cksum | cut -d' ' -f1)
[[ -x $prefix/bin/python && -e $prefix/steps/environment-$compiled ]] || rm -rf "$prefix/steps"
step "environment-$compiled" "environment in $prefix" make_environment
step petsc "PETSc (the longest step, about 10 minutes)" build_petsc
step petsc4py "petsc4py" build_petsc4py
step h5py "mpi4py and parallel h5py" build_h5py
step "firedrake-${pins%% *}" "Firedrake" build_firedrake
echo "$pins" >"$prefix/steps/ready"
