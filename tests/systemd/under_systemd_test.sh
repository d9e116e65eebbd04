#!/usr/bin/env bash
# under_systemd_test.sh CMAKE BUILD_DIR: runs the installed unit under a real systemd, which is PID 1 of namespaces of
# its own (see boot.sh).
# under_systemd_test.sh --packaged CLIENT: the same, on the files of the installed Debian package.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
namespaces=(--pid --fork --kill-child --mount --ipc --net --uts --cgroup)

skip() { echo "left out, because $*: under_systemd_test"; exit 77; }
[[ -x /lib/systemd/systemd ]] || skip "systemd is not installed"
[[ $EUID == 0 && $(</proc/self/uid_map) == *4294967295 ]] || skip "it needs root"
unshare "${namespaces[@]}" --mount-proc true || skip "namespaces are not allowed here"
cgroups=$(findmnt --first-only --noheadings --types cgroup2 --output TARGET) || skip "cgroup2 is not mounted"
cgroup=$cgroups$(sed -n 's/^0:://p' /proc/self/cgroup)/spaces-test-$$
mkdir "$cgroup" || skip "cgroups cannot be made here"

stage=$(mktemp -d)
launcher='' init=''
inside() { nsenter --target "$init" --all "$@"; }
journal() { inside journalctl --quiet --output=cat "$@"; }
logged() { [[ $(journal "${@:2}") == *"$1"* ]]; }
property() { inside systemctl show --value --property="$2" "$1"; }
is() { [[ $(property "$1" "$2") == "$3" ]]; }
changed() { ! is "$@"; }

eventually() {
  local deadline=$((SECONDS + 60))
  until "$@" 2>/dev/null; do
    ((SECONDS < deadline)) || return 1
    sleep 0.05
  done
}

clean_up() {
  if (($? != 0)); then
    cat "$stage/boot.log"
    [[ -z $init ]] || journal || true
  fi
  [[ -z $launcher ]] || { kill -KILL "$launcher"; wait "$launcher"; } 2>/dev/null || true
  eventually find "$cgroup" -depth -type d -delete
  rm -rf "$stage"
}
trap clean_up EXIT
trap 'echo "failed at line $LINENO: $BASH_COMMAND"' ERR

if [[ $1 == --packaged ]]; then
  install -Dt "$stage/usr/local/lib/systemd/system" /lib/systemd/system/spacesd.service
  install -Dt "$stage/usr/local/lib/sysusers.d" /usr/lib/sysusers.d/spaces.conf
  install -Dt "$stage/usr/local/share/spaces" /etc/spaces/spacesd.toml /usr/share/spaces/example-client.service
  install -D "$2" "$stage/usr/local/bin/example-client"
else
  for folder in daemon systemd; do DESTDIR=$stage "$1" --install "$2/$folder" --prefix /usr/local >/dev/null; done
  install -D "$2/bin/systemd_client" "$stage/usr/local/bin/example-client"
fi
chmod -R a+rX "$stage/usr"

(
  echo "$BASHPID" >"$cgroup/cgroup.procs"
  exec unshare "${namespaces[@]}" "$here/boot.sh" "$stage"
) >"$stage/boot.log" 2>&1 &
launcher=$!
find_init() { init=$(tr -d ' ' <"/proc/$launcher/task/$launcher/children") && grep -qx systemd "/proc/$init/comm"; }
eventually find_init
eventually is systemd-journald.service ActiveState active

echo "-- starting a client starts the daemon first, and finds its chunk"
inside systemctl start example-client
eventually logged "start number 1"
is example-client NRestarts 0
is spacesd StatusText "keeping 1 of 1 chunks"
logged 'chunk "example": created: size 3.91 GiB, ceiling 200 MiB, spaces:spaces 0660'

echo "-- a restart keeps the data, and the client runs on"
client=$(property example-client MainPID)
inside systemctl stop spacesd
is spacesd Result success
inside systemctl start spacesd
is example-client MainPID "$client"
inside systemctl stop example-client
eventually logged "reaped 1 leased block"
inside systemctl start example-client
eventually logged "start number 2"

echo "-- a reload adds another user's chunk, and metrics"
config=/etc/spaces/spacesd.toml
inside sed -i 's/^# metrics/metrics/' $config
inside tee -a $config >/dev/null <<'EOF'
[chunk.theirs]
size = "16M"
owner = "example-client"
prefault = true
lock_memory = true
EOF
inside systemctl reload spacesd
eventually logged "reloaded: keeping 2 of 2 chunks"
[[ $(inside ipcs -m) =~ example-cl.*600.*16777216.*locked ]]
[[ $(inside curl -fsS --noproxy '*' http://127.0.0.1:9464/metrics) == *'spacesd_chunk_kept{chunk="theirs"} 1'* ]]
daemon=$(property spacesd MainPID)
children=0
for child in $(inside cat "/proc/$daemon/task/$daemon/children"); do
  inside grep -q '^CapPrm:[[:space:]]*0*$' "/proc/$child/status"
  children=$((children + 1))
done
((children == 3))

echo "-- a bad config fails the reload and raises the alert, and the daemon goes on"
inside sed -i 's/^prefault/prefalt/' $config
if inside systemctl reload spacesd 2>/dev/null; then false; fi
eventually logged 'did you mean "prefault"?'
is spacesd MainPID "$daemon"
eventually is spacesd StatusText "keeping 2 of 2 chunks; the last reload was refused"
serves() { [[ $(inside curl -fsS --noproxy '*' http://127.0.0.1:9464/metrics) == *"$1"* ]]; }
eventually serves $'\nspacesd_config_last_reload_successful 0'
inside sed -i 's/^prefalt/prefault/' $config

echo "-- warnings have their priority in the journal"
inside ipcrm -m "$(inside ipcs -m | awk '$5 == 16777216 { print $2 }')"
eventually logged "was removed" --priority=warning..warning

echo "-- the watchdog is fed, and restarts a daemon that hangs"
inside mkdir /run/units/spacesd.service.d
printf '[Service]\nWatchdogSec=2s\nRestartSec=0\nLimitCORE=0\n' | inside tee /run/units/spacesd.service.d/test.conf >/dev/null
inside systemctl daemon-reload
inside systemctl restart spacesd
eventually changed spacesd WatchdogTimestampMonotonic "$(property spacesd WatchdogTimestampMonotonic)"
inside systemctl kill --kill-who=main --signal=STOP spacesd
eventually logged "Watchdog timeout"
eventually changed spacesd NRestarts 0
eventually is spacesd ActiveState active
inside systemctl restart example-client
eventually logged "start number 3"
