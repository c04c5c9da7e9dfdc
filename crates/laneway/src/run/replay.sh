# shellcheck shell=sh disable=SC2154
# Runs the original and the candidate on the workload above. Exits with 1 if they differ.
here=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d /tmp/laneway-replay.XXXXXX) || exit 2
trap 'rm -rf "$scratch"' EXIT

# Both run from one path, with links to what was beside and above the original.
mkdir -p "$scratch/up/.bin"
ln -s "$program_folder"/* "$scratch/up/.bin" 2>/dev/null
ln -s "$program_folder"/../* "$scratch/up" 2>/dev/null
program=$scratch/up/.bin/$name
command=$(printf '%s\n' "$workload" | sed "s|{}|$program|g")
cd "$working_folder" 2>/dev/null || echo "$working_folder is gone: running in $PWD"

for side in original candidate; do
    rm -f "$program" && cp "$here/$side" "$program" && chmod +x "$program" || exit 2
    sh -c "$command" </dev/null >"$scratch/$side.stdout"
    echo "exit status $?" >"$scratch/$side.status"
done
for part in $compare; do
    diff -u "$scratch/original.$part" "$scratch/candidate.$part" || exit 1
done
echo "The two behave alike."
