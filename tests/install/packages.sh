#!/usr/bin/env bash
# packages.sh FOLDER: installs the folder's Debian packages, uses them, and purges them. All of it happens in overlays
# and namespaces of its own, so the machine is left as it was.
set -euo pipefail
trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2' ERR

here=$(dirname "$(realpath "$0")")
packages=$(realpath "$1")

if (($# == 1)); then
  ((EUID == 0)) || { echo "installing packages needs root: sudo $0 $1" >&2; exit 1; }
  work=$(mktemp -d)
  trap 'rmdir "$work"' EXIT
  unshare --mount --ipc "$0" "$packages" "$work"
  exit
fi

work=$2
[[ $(readlink /proc/self/ns/mnt) != "$(readlink "/proc/$PPID/ns/mnt")" ]]
mount -t tmpfs work "$work"
for folder in etc usr var; do
  mkdir "$work/$folder"{,.work}
  mount -t overlay -o "lowerdir=/$folder,upperdir=$work/$folder,workdir=$work/$folder.work" overlay "/$folder"
done
mount -t tmpfs run /run # hides the machine's systemd from the packages' scripts
cd "$work"

echo "-- they install"
dpkg --install "$packages"/*.deb >/dev/null
[[ $(dpkg-query -W -f '${Version}' libspaces0) == "$(pkg-config --modversion spaces)" ]]
getent passwd spaces >/dev/null
[[ -L /etc/systemd/system/multi-user.target.wants/spacesd.service ]]

echo "-- the main job runs"
mkdir bin
gcc -O2 /usr/share/doc/libspaces-dev/examples/word_index.c -lspaces -o bin/word_index
"$here/../../examples/demo.sh" bin >/dev/null

echo "-- the link lines, man pages, CMake and pkg-config work"
for check in link_lines exported_names man_pages pkg_config find_package; do "$here/check.sh" $check --packaged; done

echo "-- spacesctl finds the library to preload"
spacesctl run --debug -- true

echo "-- the unit runs under systemd"
gcc "$here/../systemd/client.c" -lspaces -o bin/client
"$here/../systemd/under_systemd_test.sh" --packaged bin/client || { (($? == 77)) && echo "   skipped: no namespaces here"; }

echo "-- they purge"
for file in "$packages"/*.deb; do dpkg-deb --field "$file" Package; done | xargs dpkg --purge >/dev/null
[[ ! -e /etc/spaces && ! -L /etc/systemd/system/multi-user.target.wants/spacesd.service ]]
