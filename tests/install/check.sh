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

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

prints() {
  local expected=$1 output
  shift
  output=$("$@") || fail "$* exited with $?"
  [[ $output == "$expected" ]] || fail "$* printed '$output', not '$expected'"
}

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
}

link_lines() {
  install_spaces
  "${c99[@]}" -I"$prefix/include" consumer/app.c "$lib/libspaces.a" -lpthread -o static
  prints shared ./static
  "${c99[@]}" -I"$prefix/include" consumer/app.c -L"$lib" -lspaces -o dynamic
  prints shared env LD_LIBRARY_PATH="$lib" ./dynamic
  for program in spacesd spacesctl; do "$prefix/bin/$program" --help >/dev/null || fail "the installed $program"; done
}

exports() { nm -D --defined-only --format=just-symbols "$1" | LC_ALL=C sort; }

exported_names() {
  install_spaces
  diff <(exports "$lib/libspaces.so") "$here/exported_names.txt" ||
    fail "add each new name (<) to exported_names.txt; a listed one (>) may never be dropped"
  diff <(exports "$lib/libspaces.so") <(gcc -E -P "$prefix/include/spaces.h" | grep -oP '\bspaces_\w+' | LC_ALL=C sort -u) ||
    fail "libspaces.so (<) and spaces.h (>) differ"
  objdump -p "$lib/libspaces.so" >headers
  grep -q 'SONAME *libspaces\.so\.0$' headers || fail "the SONAME is not libspaces.so.0"
  if grep NEEDED headers | grep -Ev 'libc\.so|ld-linux'; then fail "libspaces.so needs more than libc"; fi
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

add_subdirectory() {
  build_and_run_consumer -DSOURCE="$source_dir" "${without_dependencies[@]}"
}

# With clang, so that one build of the library makes two checks. The repository holds the files as they are now.
fetch_content() {
  git init -q -b main repository
  cp -r "$source_dir"/{CMakeLists.txt,cmake,libspaces,shm} repository
  git -C repository add .
  git -C repository -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false commit -qm Spaces
  CC=clang-16 CXX=clang++-16 build_and_run_consumer -DGIT_URL="file://$work/repository" -DSPACES_WERROR=ON \
    "${without_dependencies[@]}"
}

"$1"
