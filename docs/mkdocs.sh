#!/usr/bin/env bash
# Runs mkdocs with the given arguments, after installing what the site needs.
set -euo pipefail
cd "$(dirname "$0")"
mermaid=mermaid@11.12.0

if ! cmp -s requirements.txt .venv/requirements.txt; then
  python3 -m venv --clear .venv
  .venv/bin/pip install --quiet --disable-pip-version-check --requirement requirements.txt
  cp requirements.txt .venv/
fi

# Without a copy in the site, the theme would load Mermaid from another host.
if [ ! -f ".venv/$mermaid.js" ]; then
  (cd .venv && tar xzOf "$(npm pack --silent "$mermaid")" package/dist/mermaid.min.js > partial && mv partial "$mermaid.js")
fi
cp ".venv/$mermaid.js" src/assets/mermaid.min.js

NO_MKDOCS_2_WARNING=1 exec .venv/bin/mkdocs "$@"
