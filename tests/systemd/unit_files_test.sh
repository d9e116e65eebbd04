#!/usr/bin/env bash
# unit_files_test.sh CMAKE BUILD_DIR: what can be checked of the installed files without running systemd.
set -euo pipefail
command -v systemd-analyze >/dev/null || { echo "skipped: systemd is not installed"; exit 77; }

prefix=$(mktemp -d)
trap 'rm -rf "$prefix"' EXIT
for folder in daemon systemd; do "$1" --install "$2/$folder" --prefix "$prefix" >/dev/null; done
unit=$prefix/lib/systemd/system/spacesd.service

set -x
grep -q "^ExecStart=$prefix/bin/spacesd " "$unit"
systemd-analyze verify --man=no --recursive-errors=no "$unit"
ls "$prefix"/share/man/{man8/spacesd.8,man5/spacesd.toml.5}
for setting in RemoveIPC DynamicUser; do grep -qx "$setting=no" "$prefix/share/spaces/example-client.service"; done
systemd-analyze security --offline=true --threshold=24 "$unit" | tail -n 1
"$prefix/bin/spacesd" --config "$prefix/share/spaces/spacesd.toml" --check

# The settings that the sample shows in comments are valid too.
sed -E 's/^# ([a-z_]+ = )/\1/; s/"spaces"/"root"/' "$prefix/share/spaces/spacesd.toml" >"$prefix/all.toml"
[[ $("$prefix/bin/spacesd" --config "$prefix/all.toml" --check) == *"owner root"*huge_pages ]]
