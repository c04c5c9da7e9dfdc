#!/bin/bash
# Counts words and their shapes on standard input, with builtins alone.
declare -A counts

shape() {
    case $1 in
    [A-Z]*) kind=capital ;;
    *[.,]) kind=last ;;
    ???????*) kind=long ;;
    *) kind=short ;;
    esac
}

total=0
while read -r -a words && ((total < 8000)); do
    for word in "${words[@]}"; do
        shape "$word"
        stem=${word,,}
        stem=${stem//[^a-z]/}
        key="$kind ${stem:0:1}"
        counts[$key]=$((${counts[$key]:-0} + ${#stem}))
        total=$((total + 1))
    done
done
for key in "${!counts[@]}"; do
    printf '%-12s %6d\n' "$key" "${counts[$key]}"
done
