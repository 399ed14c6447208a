# The manual as a site: `make docs` builds it into build/site. Any warning fails the build.
site_name: ipsc
site_description: Integrated planning, scheduling and control of process plants
site_dir: build/site
strict: true
use_directory_urls: false # so that the site can be read from a folder, without a server
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: |
  /repository/
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
  navigation_depth: 2
validation:
  links:
    anchors: warn
    unrecognized_links: warn
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true
  - toc:
      permalink: true
hooks:
  - docs/mkdocs_hooks.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            filters: ["!^_", "!^faults$"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# A page that is not named here is added to the section "More", and a page under kinds/ to "Kinds of problem".
nav:
  - Overview: index.md
  - Getting started:
      - tutorial.md
      - tutorial-workbook.md
      - which-kind.md
      - glossary.md
  - Using ipsc:
      - command.md
      - case-files.md
      - sheets.md
      - workbooks.md
      - reports.md
      - own-plans.md
      - python.md
      - transitions.md
      - library.md
      - sweeps.md
      - bench.md
      - systems.md
  - Kinds of problem: []
  - Methods and evidence:
      - method.md
      - formulation.md
      - benchmarks.md
      - sources.md
  - More: []
  - API reference: []
  - Changing the code:
      - Contributing: repository/CONTRIBUTING.md
      - architecture.md
      - adding-a-kind.md
