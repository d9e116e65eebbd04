#!/usr/bin/env bash
# check.sh CHECK BUILD_DIR: uses Spaces as a user would, in a folder outside the checkout. CHECK is a function below.
# With --packaged for BUILD_DIR, it uses the installed Debian packages.
set -euo pipefail

here=$(dirname "$(realpath "$0")")
source_dir=$(realpath "$here/../..")
build_dir=$2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
cp -r "$here/consumer" .

c99=(gcc -std=c99 -Wall -Wextra -Wpedantic -Werror)
# A library-only build must ask for none of these.
without_dependencies=(-DCMAKE_DISABLE_FIND_PACKAGE_{Boost,CLI11,fmt,GTest,nlohmann_json,PkgConfig,spdlog}=ON)

# shellcheck source=../support/checks.sh
source "$here/../support/checks.sh"

install_spaces() {
  if [[ $build_dir == --packaged ]]; then
    prefix=/usr lib=$(pkg-config --variable=libdir spaces)
  else
    # Moved afterwards, since nothing that a compiler reads may name the prefix.
    cmake --install "$build_dir" --prefix "$work/staged" >/dev/null
    prefix=$work/prefix
    mv staged "$prefix"
    lib=$(dirname "$(find "$prefix" -name libspaces.a)")
  fi
}

build_and_run_consumer() {
  cmake -S consumer -B out -G Ninja --log-level=WARNING --no-warn-unused-cli "$@"
  cmake --build out
  for app in c_app static_app cpp_app; do prints shared "out/$app"; done
  prints "shared, malloc replaced" out/malloc_app
}

link_lines() {
  install_spaces
  "${c99[@]}" -I"$prefix/include" consumer/app.c "$lib/libspaces.a" -lpthread -o static
  prints shared ./static
  "${c99[@]}" -I"$prefix/include" consumer/app.c -L"$lib" -lspaces -o dynamic
  prints shared env LD_LIBRARY_PATH="$lib" ./dynamic
  prints "shared, malloc replaced" env LD_LIBRARY_PATH="$lib" LD_PRELOAD=libspaces_malloc.so ./dynamic
  "${c99[@]}" -I"$prefix/include" consumer/app.c -Wl,--whole-archive "$lib/libspaces.a" -Wl,--no-whole-archive -lpthread \
    -o whole
  prints "shared, malloc replaced" ./whole
  for program in spacesd spacesctl; do "$prefix/bin/$program" --help >/dev/null || fail "the installed $program"; done
}

exports() { nm -D --defined-only --format=just-symbols "$1" | LC_ALL=C sort; }

exports_as_listed() {
  diff <(exports "$lib/$1.so") <(cd "$here" && LC_ALL=C sort "${@:2}") ||
    fail "$1.so: add each new name (<) to ${*: -1}; a listed one (>) may never be dropped"
  objdump -p "$lib/$1.so" >headers
  grep -q "SONAME *$1\.so\.0\$" headers || fail "the SONAME is not $1.so.0"
  if grep NEEDED headers | grep -Ev 'libc\.so|ld-linux'; then fail "$1.so needs more than libc"; fi
}

exported_names() {
  install_spaces
  exports_as_listed libspaces exported_names.txt
  exports_as_listed libspaces_malloc exported_names.txt replaced_names.txt
  gcc -E -P "$prefix/include/spaces.h" | tr '\n;' ' \n' | grep visibility | grep -oP '\bspaces_\w+' | LC_ALL=C sort -u >declared
  diff <(exports "$lib/libspaces.so") declared || fail "libspaces.so (<) and spaces.h (>) differ"
}

man_pages() {
  install_spaces
  local pages=$prefix/share/man name
  while read -r name; do
    man -M "$pages" -w 3 "$name" || fail "$name has no man page"
  done <"$here/exported_names.txt" >found
  man -M "$pages" 3 spaces_chunk_alloc >page
  grep -q 'Allocates a block of at least' page || fail "man spaces_chunk_alloc does not describe that call"
  man -M "$pages" 3 spaces-cpp >page
  grep -q find_or_construct page || fail "man spaces-cpp does not describe the C++ classes"
  # The members of structures and classes must not get pages of their own.
  [[ $build_dir == --packaged ]] || ! find "$pages/man3" -type f ! -iname '*spaces*' | grep . || fail "stray man pages"
}

pkg_config() {
  install_spaces
  export PKG_CONFIG_PATH=$lib/pkgconfig
  pkg-config --atleast-version=0.1 spaces
  read -ra flags < <(pkg-config --cflags --libs spaces)
  "${c99[@]}" consumer/app.c "${flags[@]}" -o dynamic
  prints shared env LD_LIBRARY_PATH="$lib" ./dynamic
  read -ra flags < <(pkg-config --static --cflags --libs spaces)
  "${c99[@]}" -static consumer/app.c "${flags[@]}" -o static
  prints shared ./static
}

find_package() {
  install_spaces
  build_and_run_consumer -DCMAKE_PREFIX_PATH="$prefix"
}

# FetchContent, then add_subdirectory on the same files, and with clang, so that one build of the library serves all
# three. The repository holds the files as they are now.
from_source() {
  git init -q -b main repository
  cp -r "$source_dir"/{CMakeLists.txt,cmake,libspaces,shm} repository
  git -C repository add .
  git -C repository -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false commit -qm Spaces
  export CC=clang-16 CXX=clang++-16
  build_and_run_consumer -DGIT_URL="file://$work/repository" -DSPACES_WERROR=ON "${without_dependencies[@]}"
  # A C program needs no libstdc++, though the archive is clang's and not optimised.
  "${c99[@]}" -Irepository/libspaces/include consumer/app.c "$(find out -name libspaces.a)" -lpthread -o static
  prints shared ./static
  rm out/*_app
  build_and_run_consumer -DSOURCE="$work/out/_deps/spaces-src"
}

"$1"
