#!/usr/bin/env bash
# boot.sh STAGE: as PID 1 of new namespaces, installs STAGE/usr/local as docs/operations.md says, and becomes systemd.
# That systemd sees the machine's files and settings read-only, has no real device, and knows no unit of the machine's.
set -euo pipefail
(($$ == 1))
stage=$1
root=$stage/root

mkdir "$root"
mount -t tmpfs -o mode=755 root "$root"
mkdir -p "$root"/{usr,etc/spaces,dev/shm,proc,sys,run/units,tmp,var/tmp,var/log}
for folder in bin sbin lib lib64; do ln -s "usr/$folder" "$root/$folder"; done
mount --bind -o ro /usr "$root/usr"
mount --bind -o ro "$stage/usr/local" "$root/usr/local"
mount -t proc proc "$root/proc"
mount --bind -o ro "$root/proc/sys" "$root/proc/sys"
mount -t sysfs -o ro sysfs "$root/sys"
mount -t cgroup2 cgroup2 "$root/sys/fs/cgroup"
mount --bind "$root/run" "$root/run"
mount --bind "$root/dev" "$root/dev"
cp -a /dev/{null,zero,full,random,urandom,tty} "$root/dev"
ln -s pts/ptmx "$root/dev/ptmx"
cp -L /etc/{os-release,ld.so.cache} "$root/etc"

systemd-sysusers --root="$root" --inline 'u root 0' 'u example-client -'
systemd-sysusers --root="$root" "$stage/usr/local/lib/sysusers.d/spaces.conf"
install -m 644 "$stage/usr/local/share/spaces/spacesd.toml" "$root/etc/spaces"

units=$root/run/units
cp "$stage"/usr/local/{lib/systemd/system/spacesd.service,share/spaces/example-client.service} "$units"
cp /lib/systemd/system/systemd-journald.{service,socket} "$units"
printf '[Unit]\n' | tee "$units"/{sysinit,basic,shutdown}.target >/dev/null
printf '[Unit]\nWants=systemd-journald.service\n' >"$units/default.target"

cd "$root"
mkdir old
pivot_root . old
umount --lazy /old
exec setpriv --bounding-set=-sys_module,-sys_time,-sys_rawio \
  env -i container=test SYSTEMD_UNIT_PATH=/run/units /lib/systemd/systemd --log-target=journal
