site_name: nbpmatch-opt
site_dir: build/site
strict: true
hooks: [.ci/site_hooks.py]
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "!^(sample|stars|audit|rules|graph|arguments|prices_of|imbalance_of|plots)$"]
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
extra_css: [site.css]
nav:
  - Tutorials:
      - From a table to a finding: tutorial.md
      - Patients in hospitals: tutorial-clusters.md
  - Notebooks:
      - notebooks/1-a-real-study.md
      - notebooks/2-a-constrained-design.md
      - notebooks/3-validation-and-research.md
  - Overview: index.md
  - Guide:
      - concepts.md
      - constraints.md
      - totals.md
      - solvers.md
      - certificates.md
      - cross-check.md
      - tuning.md
      - diagnostics.md
      - inference.md
      - adjustment.md
      - clusters.md
      - sensitivity.md
      - coming-from-r.md
  - Reference:
      - api.md
      - signatures.md
      - command-line.md
      - files.md
      - limits.md
      - performance.md
  - Background:
      - mathematics.md
      - models.md
      - paper.md
      - contributing.md
      - engine.md
