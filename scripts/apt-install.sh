#!/usr/bin/env bash
# Installs Debian packages, as root or through sudo, and shows apt's output only if it fails.
set -euo pipefail
as_root=(env DEBIAN_FRONTEND=noninteractive)
[ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")
log=$(mktemp)
trap 'rm -f "$log"' EXIT
{
    "${as_root[@]}" apt-get update || true
    "${as_root[@]}" apt-get install --yes --no-install-recommends "$@"
} > "$log" 2>&1 || { cat "$log" >&2; exit 1; }
