#!/bin/sh
# Runs every fuzz target for the time in $1, as many side by side as $2 says, each with one worker.
set -eu
cd "$(dirname "$0")/.."

if [ $# -eq 3 ]; then
	package=./${3%:*}
	if log=$(go test -run '^$' -fuzz "^${3#*:}\$" -fuzztime "$1" -parallel 1 "$package" 2>&1); then
		echo "$3: $(echo "$log" | sed -n 's/.*execs: \([0-9]*\).*/\1/p' | tail -n 1) inputs"
		exit
	fi
	printf '%s\n%s failed; go test %s repeats it\n' "$log" "$3" "$package" >&2
	exit 1
fi

git grep -o '^func Fuzz[A-Za-z0-9_]*' -- '*_test.go' | sed 's|/[^/]*:func |:|' | xargs -n 1 -P "$2" sh .ci/fuzz.sh "$1" "$2"
