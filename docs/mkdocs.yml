site_name: x-pdb for Bun
site_description: A PodDisruptionBudget that spans Kubernetes clusters.
docs_dir: src
site_dir: site

# No repo_url and no web font: with either, the theme calls another host.
theme:
  name: material
  font: false
  icon:
    logo: material/shield-check
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: teal
      toggle: { icon: material/weather-night, name: Switch to dark }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: teal
      toggle: { icon: material/weather-sunny, name: Switch to light }
  features: [navigation.sections, navigation.footer, search.highlight, content.code.copy]
extra_css: [assets/tables.css]
hooks: [hooks.py]
extra:
  # The project's address on GitHub, which the pages call OWNER/REPOSITORY. A workflow there knows its own.
  repository: !ENV [GITHUB_REPOSITORY, OWNER/REPOSITORY]

plugins:
  # People paste one part of a value, an annotation or an error, so words also end at dots, slashes and brackets.
  - search:
      separator: '[\s\-,:;!=\[\](){}"`/|]+|\.(?!\d)|&[lg]t;|&quot;'

markdown_extensions:
  - admonition
  - attr_list
  - def_list
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.snippets: { base_path: [examples], check_paths: true }
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Getting started: getting-started.md
  - Moving from the Go original: moving.md
  - Budgets:
      - budgets/adopt.md
      - budgets/choose.md
      - budgets/operators.md
      - budgets/rules.md
      - budgets/windows.md
      - budgets/policies.md
      - budgets/probes.md
      - budgets/turns.md
  - In an incident:
      - operations/stuck-drain.md
      - tasks/emergency.md
      - operations/status.md
      - operations/refusals.md
      - operations/alerts.md
      - operations/failures.md
  - Running it:
      - tasks/upgrade.md
      - changelog.md
      - tasks/releases.md
      - tasks/clusters.md
      - tasks/managed-clusters.md
      - tasks/autoscalers-and-gitops.md
      - operations/certificates.md
      - operations/monitoring.md
      - operations/threat-model.md
      - operations/performance.md
      - tasks/uninstall.md
  - How it works:
      - design/protocol.md
      - design/counting.md
      - design/leases.md
      - design/gaps.md
  - Reference:
      - glossary.md
      - reference/commands.md
      - reference/resource.md
      - reference/chart.md
      - reference/metrics.md
      - reference/rpcs.md
      - reference/sizes.md
  - Contributing: contributing.md
