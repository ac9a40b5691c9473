# Sourced. need_debian_packages PURPOSE PACKAGE...: install what is missing as root, or say how to.
# shellcheck shell=bash
need_debian_packages() {
    local purpose=$1 missing=() package
    shift
    if ! command -v dpkg-query >/dev/null; then
        echo "saltflow: this is not a Debian system; $purpose needs the equivalents of: $*" >&2
        return 0
    fi
    for package in "$@"; do
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if [[ $(id -u) != 0 ]]; then
        echo "saltflow: $purpose needs system packages. Run this, then repeat your command:" >&2
        echo "    sudo apt-get update && sudo apt-get install --no-install-recommends ${missing[*]}" >&2
        return 1
    fi
    echo "saltflow: installing ${missing[*]}" >&2
    dpkg --configure -a >/dev/null # finishes an interrupted installation
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}
