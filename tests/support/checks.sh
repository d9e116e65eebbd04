# For the tests that are shell scripts.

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
