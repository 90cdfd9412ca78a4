# Actions are pinned by hash, so nothing else would keep them current.
version: 2
updates:
  - package-ecosystem: github-actions
    directory: /
    schedule:
      interval: monthly
