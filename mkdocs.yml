site_name: tefs-pipeline
strict: true
# Pages are named x.html, so that the site also works when it is opened from a folder.
use_directory_urls: false
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # It would be loaded from another host.
  navigation_depth: 2

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}  # The types are in the signatures.
            docstring_section_style: list
            force_inspection: true  # `select` lists its options only once it is imported.
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            show_source: false
            show_bases: false
            filters: ["!^_"]

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}

nav:
  - index.md
  - Do:
      - drivers.md
      - droughts.md
      - compare.md
      - networks.md
      - forecasts.md
      - inputs.md
      - report.md
      - python.md
  - Operate:
      - operations.md
      - alerts.md
      - results.md
  - Understand:
      - method.md
      - performance.md
      - architecture.md
  - Look up:
      - glossary.md
      - study.md
      - commands.md
      - api.md
      - rules.md
