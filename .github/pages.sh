#!/usr/bin/env bash
# Usage: pages.sh MESSAGE COMMANDS. Runs the commands in the gh-pages branch, and pushes what they change.
set -euo pipefail
pages=$(mktemp -d)
git worktree add --quiet --detach "$pages"
cd "$pages"

# The manual and a release may both be publishing. Whichever pushes second starts again from what the other pushed.
for attempt in 1 2 3 4 5; do
  if [ -n "$(git ls-remote --heads origin gh-pages)" ]; then
    git fetch --quiet origin gh-pages
    git checkout --quiet FETCH_HEAD
  else
    git switch --quiet --orphan "gh-pages-$$-$attempt"
  fi
  bash -euo pipefail -c "$2"
  git add --all
  git diff --cached --quiet && exit 0
  git -c user.name=github-actions -c user.email=github-actions@users.noreply.github.com commit --quiet --message "$1"
  git push origin HEAD:refs/heads/gh-pages && exit 0
done
exit 1
