# bash completion for spacesctl(1). The program knows its own verbs, options and chunks.

_spacesctl() {
  local typed=${COMP_WORDS[COMP_CWORD]} lines word
  [[ $typed == = ]] && typed=
  typed=${typed#[\"\']}
  mapfile -t lines < <("$1" --complete "${COMP_WORDS[@]:1:COMP_CWORD-1}" "${typed//\\/}" 2>/dev/null)

  COMPREPLY=()
  if [[ ${lines[0]} == files ]]; then
    compopt -o default 2>/dev/null
    return 0
  fi
  for word in "${lines[@]:1}"; do
    # Anyone can name a chunk, so a name is quoted before it goes on the command line.
    case ${COMP_WORDS[COMP_CWORD]} in
      \'*) word=${word//\'/\'\\\'\'} ;;
      \"*) [[ $word == *[\"\$\`\!]* ]] && continue ;;
      *) printf -v word %q "$word" ;;
    esac
    COMPREPLY+=("$word")
  done
}

complete -F _spacesctl spacesctl
