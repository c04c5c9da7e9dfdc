# shellcheck shell=sh disable=SC2154
# Repeats the failed build from the profiles that it had. Further arguments go to laneway.
here=$(cd "$(dirname "$0")" && pwd)
cd "$working_folder" 2>/dev/null || echo "$working_folder is gone: running in $PWD"

# Where it was, the program finds the files beside it.
cmp -s "$program" "$here/original" || program=$here/original
exec laneway optimize "$program" -o "$here/rebuilt" --plan "$here/plan" "$@"
