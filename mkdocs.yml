site_name: jaxomni
site_dir: results/site
use_directory_urls: false
strict: true
exclude_docs: "*.py"
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 2
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true }
nav:
  - Start: index.md
  - Glossary: glossary.md
  - For planners:
      - tutorial-planner.md
      - planning.md
      - forecasting.md
      - sales-history.md
      - catalogue.md
      - learning-together.md
      - purchasing.md
      - warehouse.md
      - shelves.md
      - reports.md
  - For researchers:
      - tutorial-researcher.md
      - model.md
      - problem-file.md
      - solvers.md
      - simulation.md
      - sensitivities.md
      - choosing-a-rule.md
      - own-rule.md
      - networks.md
      - long-run.md
      - stepping.md
      - bounds.md
      - experiments.md
      - performance.md
      - gpu.md
  - Reference:
      - reference.md
      - Every name: api.md
      - caveats.md
  - For contributors:
      - contributing.md
      - outside-references.md
