#!/usr/bin/env bash
# demo.sh BIN_DIR [FOLDER]: what `make demo` runs. Workers index the text files under FOLDER into one shared chunk.
set -euo pipefail

PATH=$(realpath "$1"):$PATH
folder=${2:-/usr/share/common-licenses}
chunk=demo-$$
words=(the license software warranty freedom)

fail() {
  echo "demo: $*" >&2
  exit 1
}

step() { printf '\n== %s\n' "$*"; }

show() {
  echo "\$ $*"
  "$@"
}

# The first number of that name in the chunk's stats.
figure() { spacesctl stats "$chunk" --json | grep -o "\"$1\": *[0-9]*" | sed -n '1s/.*[: ]//p'; }

wait_until() {
  for ((tries = 0; tries < 1500; tries++)); do
    "$@" && return
    sleep 0.02
  done
  fail "gave up waiting for: $*"
}

is_provisioned() {
  spacesctl stats "$chunk" &>/dev/null && return
  kill -0 "$daemon" 2>/dev/null || fail "spacesd did not start"
  false
}
holds_leases() { [[ $(spacesctl walk "$chunk" --pid "$1" --json | grep -c '"leased": *true') -gt 0 ]]; }
has_no_leases() { ! holds_leases "$1"; }

clean_up() {
  local running
  mapfile -t running < <(jobs -p)
  kill "${running[@]}" 2>/dev/null || true
  wait
  spacesctl remove "$chunk" --force &>/dev/null || true
}

[[ -d $folder ]] || fail "$folder is not a folder"
mapfile -d '' files < <(find -H "$(realpath -s -- "$folder")" -type f -readable -exec grep -IlZ '[A-Za-z]' {} + | sort -z)
((${#files[@]})) || fail "$folder holds no text file"
trap clean_up EXIT

step "spacesd provisions a chunk"
echo "\$ spacesd --chunk $chunk=4G &"
spacesd --chunk "$chunk=4G" &
daemon=$!
wait_until is_provisioned

step "Four workers index ${#files[@]} files of $folder into one hash table. One reads its file through a pipe that stalls"
word_index "$chunk" query the >/dev/null # makes the empty table
exec {pipe}> >(exec word_index "$chunk" add /dev/stdin)
victim=$!
{ cat "${files[0]}" && echo; } >&"$pipe"
printf '%s\0' "${files[@]:1}" | { ((${#files[@]} == 1)) || xargs -0 -P 3 -n 4 word_index "$chunk" add; } &
others=$!
wait_until holds_leases "$victim"
show spacesctl walk "$chunk" --pid "$victim" --limit 5

step "It is killed in mid-run, and spacesd takes its leases back"
leased=$(spacesctl walk "$chunk" --pid "$victim" --json | grep -c '"leased": *true')
show kill -9 "$victim"
exec {pipe}>&-
wait_until has_no_leases "$victim"
echo "process $victim had $leased leased blocks, and now has none; a new worker takes its file"
word_index "$chunk" add "${files[0]}"
wait "$others"

step "Another program follows the workers' plain pointers"
show word_index "$chunk" query "${words[@]}"

step "spacesctl looks inside"
show spacesctl stats "$chunk"
show spacesctl walk "$chunk" --limit 5

step "The ceiling is lowered, and holds against a worker whose new words never end"
mebibytes=$(($(figure footprint) / 2 ** 20 + 3))
show spacesctl ceiling "$chunk" "${mebibytes}M"
if word_index "$chunk" add <(seq inf | tr 0-9 a-j) 2>&1; then fail "the worker was not stopped"; fi
resident=$(figure resident)
((resident <= mebibytes * 2 ** 20)) || fail "$resident bytes are resident, which is over the ceiling"
echo "the kernel counts $resident bytes resident, under the ceiling of $((mebibytes * 2 ** 20))"

step "The index is as it was"
show spacesctl check "$chunk"
show word_index "$chunk" query "${words[0]}"

step "Nothing is left behind"
kill "$daemon"
wait "$daemon"
show spacesctl remove "$chunk"
