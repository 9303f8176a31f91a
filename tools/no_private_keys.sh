#!/usr/bin/env bash
# Fails if the git repository in the current directory tracks a private key. An unpacked archive tracks nothing.
git rev-parse --git-dir >/dev/null 2>&1 || exit 0
key='-----BEGIN [A-Z0-9 ]*PRIVATE KEY( BLOCK)?-----|^PuTTY-User-Key-File-[0-9]'
if files=$(git grep --cached --files-with-matches --extended-regexp -e "$key"); then
    printf 'These tracked files hold a private key. Remove them with `git rm`, and replace the key:\n%s\n' "$files" >&2
    exit 1
fi
