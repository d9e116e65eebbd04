#!/usr/bin/env bash
# check.sh CHECK LIBRARY_DIR: replaces malloc in small programs and in real ones. CHECK is a function below.
set -euo pipefail

here=$(dirname "$(realpath "$0")")
source_dir=$(realpath "$here/../..")
lib=$(realpath "$2")
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$work"' EXIT
cd "$work"

cc=(gcc -fno-builtin -I"$source_dir/libspaces/include")
whole_archive=(-Wl,--whole-archive "$lib/libspaces.a" -Wl,--no-whole-archive -lpthread)
dynamic=(-L"$lib" -Wl,-rpath,"$lib" -lspaces)
preloaded=(env LD_PRELOAD="$lib/libspaces_malloc.so")

# shellcheck source=../support/checks.sh
source "$here/../support/checks.sh"

link_lines() {
  "${cc[@]}" -c "$here/entry_points.c"
  for linker in bfd gold lld; do
    gcc -fuse-ld=$linker entry_points.o "$lib/libspaces.a" -lpthread -o plain
    prints libc ./plain
    gcc -fuse-ld=$linker entry_points.o "${whole_archive[@]}" -o whole
    prints spaces ./whole
  done
  gcc -static entry_points.o "${whole_archive[@]}" -o static
  prints spaces ./static
  if objdump -p "$lib/libspaces_malloc.so" | grep NEEDED | grep -Ev 'libc\.so|ld-linux'; then
    fail "libspaces_malloc.so needs more than libc"
  fi
}

one_set_of_chunks() {
  "${cc[@]}" "$here/entry_points.c" "${dynamic[@]}" -o app
  prints libc ./app
  prints spaces "${preloaded[@]}" ./app
  "${cc[@]}" "$here/entry_points.c" -Wl,--no-as-needed -L"$lib" -lspaces_malloc "${dynamic[@]}" -o app
  prints spaces ./app
}

module() {
  # Exported, the unique symbols of libstdc++'s templates would keep the module loaded.
  echo '{ global: use_spaces; local: *; };' >exports
  "${cc[@]}" -DMODULE -shared -fPIC -Wl,--version-script=exports "$here/module.c" "$lib/libspaces.a" -lpthread -o module.so
  "${cc[@]}" "$here/module.c" -o app
  prints unloaded ./app ./module.so
  prints kept env SPACES_DEBUG_CHUNKS=1 ./app ./module.so
}

plugins() {
  local python=(/usr/bin/python3 "$here/plugins.py") size
  gcc -shared -Wl,--whole-archive "$lib/libspaces.a" -Wl,--no-whole-archive -Wl,-Bsymbolic -o whole.so
  for library in "$lib/libspaces.so" "$lib/libspaces_malloc.so" ./whole.so; do
    prints 0 "${python[@]}" linked "$library"
  done
  prints 1 "${preloaded[@]}" "${python[@]}" linked "$lib/libspaces_malloc.so"

  for copy in 1 2 3 4 5 6; do cp "$lib/libspaces.so" "copy$copy.so"; done
  prints 6 "${python[@]}" copies ./copy?.so
  size=$(readelf -lW "$lib/libspaces.so" | awk '$1 == "TLS" { print $6 }')
  ((size <= 208)) || fail "the library takes $((size)) bytes of static TLS, which is more than docs/malloc.md says"

  "${cc[@]}" -O2 -shared -fPIC "$here/strings.cpp" -L"$lib" -Wl,-rpath,"$lib" -lspaces_malloc -lstdc++ -o strings.so
  prints 102400 "${python[@]}" shared_strings ./strings.so RTLD_LOCAL
  prints 102400 "${preloaded[@]}" "${python[@]}" shared_strings ./strings.so RTLD_DEEPBIND
}

neighbours() {
  local first=(-L"$lib" -Wl,-rpath,"$lib" -Wl,--no-as-needed)
  "${cc[@]}" "$here/neighbours.c" "${first[@]}" -lspaces -lspaces_malloc -o two_copies
  prints 1 ./two_copies
  "${cc[@]}" -DWRAPPER "$here/neighbours.c" "${first[@]}" -lspaces_malloc -o wrapper
  prints 1 ./wrapper
  "${cc[@]}" "$here/neighbours.c" "${first[@]}" -lc -lspaces_malloc -o behind_libc
  prints 0 ./behind_libc
}

life_cycle() {
  "${cc[@]}" -c "$here/life_cycle.c"
  gcc life_cycle.o "${whole_archive[@]}" -o whole
  prints "worker, main" ./whole
  gcc life_cycle.o "${dynamic[@]}" -o app
  prints "worker, main" "${preloaded[@]}" ./app
}

fork_beside_stdio() {
  "${cc[@]}" -c "$here/fork_beside_stdio.c"
  gcc fork_beside_stdio.o "${whole_archive[@]}" -o whole
  prints forked ./whole
  gcc fork_beside_stdio.o -o app
  prints forked "${preloaded[@]}" ./app
}

operators() {
  "${cc[@]}" -std=c++17 -fPIC -c "$here/operators.cpp"
  g++ operators.o "${dynamic[@]}" -o app
  prints operators "${preloaded[@]}" ./app
  g++ -shared operators.o -o operators.so
  prints operators "${preloaded[@]}" /usr/bin/python3 -c 'import ctypes; ctypes.CDLL("./operators.so").try_operators()'
}

own_operators() {
  g++ -std=c++17 "$here/own_operators.cpp" -o app
  prints "12 and 12" ./app
  prints "12 and 12" "${preloaded[@]}" ./app
  prints "12 and 12" "${preloaded[@]}" SPACES_DEBUG=1 ./app
  g++ -std=c++17 -DARRAYS "$here/own_operators.cpp" -o app
  prints "6 and 6" ./app
  prints "6 and 6" "${preloaded[@]}" ./app
}

environment() {
  "${cc[@]}" "$here/fill.c" -o fill
  got=$("${preloaded[@]}" SPACES_HEAP_LIMIT=85M ./fill)
  ((got >= 80 && got <= 85)) || fail "got $got MiB under a limit of 85"
  "${preloaded[@]}" SPACES_HEAP_LIMIT=lots true 2>errors
  grep -q 'ignoring SPACES_HEAP_LIMIT="lots"' errors || fail "a bad value passed in silence"
  "${preloaded[@]}" SPACES_STATS=1 /usr/bin/python3 -c pass 2>stats
  for row in 'block size +allocations' '16 +[1-9]' 'total +[1-9]' 'thread +allocations'; do
    grep -Eq "^ *$row" stats || fail "the statistics have no row like '$row'"
  done
}

scarce_addresses() {
  "${cc[@]}" "$here/fill.c" -o fill
  for limit in -v -d; do
    got=$(ulimit $limit $((150 * 1024)) && "${preloaded[@]}" ./fill)
    ((got >= 120)) || fail "got $got MiB under ulimit $limit of 150"
  done
}

build_hosts() {
  "${cc[@]}" -O1 "$here/hosts.c" -L"$lib" -Wl,-rpath,"$lib" -lspaces_malloc -o hosts
}

# It needs root, or a hard RLIMIT_MEMLOCK of 8 MiB or more, which is Linux's default.
locked_memory() {
  local current=1 future=2 on_fault=4 modes unprivileged=()
  build_hosts
  if ((EUID == 0)); then
    modes=($current $future $((current | future)))
    for flags in "${modes[@]}" $((current | on_fault)) $((future | on_fault)) $((current | future | on_fault)); do
      for before in 0 100; do
        for debug in 0 1; do
          read -r full trimmed < <(SPACES_DEBUG=$debug SPACES_DEBUG_LEAKS=0 ./hosts locked "$flags" $((before >> 3 * debug)))
          echo "mlockall($flags) after $before MiB, debug $debug: $full MiB resident with 16 in use, then $trimmed"
          ((full <= 28 && trimmed <= 10)) || fail "memory that is not in use is resident"
        done
      done
    done
    unprivileged=(setpriv --bounding-set -ipc_lock)
  else
    echo "the checks of a large locked heap need root, and are left out"
  fi
  for flags in $future $((current | future)) $((current | future | on_fault)); do
    got=$(ulimit -l 8192 && "${unprivileged[@]}" ./hosts locked_under_limit "$flags")
    echo "mlockall($flags) under ulimit -l of 8 MiB: got $got"
    ((got >= 2)) || fail "the allocator's addresses have used up the limit"
  done
}

named_limits() {
  build_hosts
  ./hosts limited RLIMIT_AS
  ./hosts limited RLIMIT_DATA
}

mallopt() {
  build_hosts
  ./hosts tuned
  for pool in 4 48 400; do
    for size in 48 65536; do
      faults=$(./hosts prefaulted $pool $size)
      ((faults <= 16)) || fail "$faults page faults for blocks of $size bytes in a pool of $pool MiB"
    done
  done
}

sparse_calloc() {
  build_hosts
  ./hosts sparse
}

late_threads() {
  build_hosts
  ./hosts late_threads
}

sandbox() {
  build_hosts
  ./hosts sandboxed
}

# Each word of LIMITS is WORKLOAD:ALLOCATION:FREE:ATOMICS, the most instructions that fast_path.c may count.
fast_path() {
  local limit name most_allocation most_free most_atomics counts
  "${cc[@]}" -mno-red-zone -Wl,-z,now "$here/fast_path.c" -L"$lib" -Wl,-rpath,"$lib" -lspaces_malloc -o count
  for limit in ${LIMITS:?}; do
    IFS=: read -r name most_allocation most_free most_atomics <<<"$limit"
    read -ra counts < <(./count "$name")
    echo "$name: an allocation takes ${counts[0]} instructions and a free ${counts[1]}, with ${counts[2]} atomic"
    ((counts[0] > 0 && counts[1] > 0)) || fail "no instruction of $name was counted"
    ((counts[0] <= most_allocation && counts[1] <= most_free && counts[2] <= most_atomics)) ||
      fail "a fast path has grown beyond $limit"
  done
}

same_output() {
  "$@" >expected
  "${preloaded[@]}" "$@" >actual 2>errors || fail "$* exited with $?"
  [[ -s expected && ! -s errors ]] && cmp expected actual || fail "$* gave another output: $(cat errors)"
}

programs() {
  seq 300000 | rev >lines
  same_output sort --parallel=4 -S 20M lines
  same_output env PYTHONMALLOC=malloc /usr/bin/python3 "$source_dir/bench/malloc/documents.py" 1
  same_output sqlite3 :memory: ".read '$source_dir/bench/malloc/orders.sql'"
  same_output g++ -std=c++17 -O2 -S -I"$source_dir/libspaces/include" "$here/operators.cpp" -o -
  same_output bash -ec 'rm -rf repository; git init -q -b main repository; cd repository; cp -r "$0" .; git add .
    git -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false commit -qm files
    git gc -q --aggressive; git fsck; git show --format=%T' "$source_dir/libspaces"
}

# Prints a digest of the data after a run of redis-benchmark, and a save by a forked child.
redis_digest() {
  local port cli server
  port=$(/usr/bin/python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
  cli=(redis-cli -h 127.0.0.1 -p "$port")
  # It is the server under this name. The package that links it so would start one.
  ln -sf "$(command -v redis-check-rdb)" redis-server
  "$@" ./redis-server --bind 127.0.0.1 --port "$port" --enable-debug-command local --save '' >redis.log &
  server=$!
  until grep -q 'Ready to accept' redis.log; do kill -0 $server && sleep 0.02; done
  redis-benchmark -h 127.0.0.1 -p "$port" -q -n 20000 -P 16 -c 10 -r 5000 -d 300 -t set,get,lpush,sadd,hset >/dev/null
  "${cli[@]}" bgsave >/dev/null
  until grep -q 'Background saving terminated with success' redis.log; do kill -0 $server && sleep 0.02; done
  "${cli[@]}" flushall >/dev/null
  "${cli[@]}" debug populate 50000 key 100 >/dev/null
  "${cli[@]}" debug reload >/dev/null
  "${cli[@]}" debug digest
  "${cli[@]}" shutdown nosave
  wait $server
  rm dump.rdb redis.log
}

redis() {
  redis_digest env >expected
  redis_digest "${preloaded[@]}" SPACES_STATS=1 >actual 2>stats
  cmp expected actual || fail "the data differs"
  grep -Eq '^ *total +[0-9]{6}' stats || fail "redis did not allocate from Spaces"
}

stress_ng() {
  "${preloaded[@]}" stress-ng --malloc 1 --malloc-pthreads 3 --malloc-max 2000 --malloc-ops 200000 --verify 2>log
  grep -q ' successful run' log && ! grep -Eq 'spaces:|fail|SIG' log || fail "$(cat log)"
}

"$1"
