site_name: sellby
site_description: Orders, prices and booking limits for perishable goods
site_dir: build/manual
strict: true
use_directory_urls: false

# A new page needs one line here. Its title is its first heading.
nav:
  - Home: index.md
  - For shops:
      - shops.md
      - daily-list.md
      - advice.md
      - prices.md
      - backtest.md
      - forecasting.md
      - sales-files.md
      - sales-to-price-list.md
      - fitting.md
      - catalogue.md
      - tables.md
  - For researchers:
      - researchers.md
      - first-model.md
      - inspect.md
      - change.md
      - extending.md
      - solvers.md
      - verify.md
      - policies.md
      - report.md
      - examples.md
  - Built-in models:
      - models.md
      - shelf.md
      - learning.md
      - strategic.md
      - rivals.md
  - Reference:
      - glossary.md
      - problem-file.md
      - solving.md
      - modelling.md
      - plans.md
      - api.md
      - reference.md
      - limits.md
  - Method:
      - method.md
      - shelf-methods.md
      - performance.md
      - thesis.md
  - For developers:
      - architecture.md
      - adding.md
      - contributing.md

theme:
  name: material
  font: false # The pages fetch nothing from elsewhere.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: teal

extra_css: [_site/manual.css]
hooks: [docs/_site/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - def_list
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
