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
            filters: ["!^_", "!^(sample|stars|audit|rules|graph|arguments|prices_of|imbalance_of|plots|search|improvements|gap_divisor|solution|certificate)$"]
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
extra_css: [site.css]
nav:
  - Overview: index.md
  - Guide:
      - guide/first-study.md
      - guide/curve.md
      - guide/design.md
      - guide/constraints.md
      - guide/balance.md
      - guide/estimating.md
      - guide/clusters.md
      - guide/trials.md
      - guide/formulation.md
      - guide/recipes.md
      - guide/validating.md
      - guide/files.md
      - guide/from-r.md
  - Reference:
      - reference/api.md
      - reference/command-line.md
      - reference/matching.md
      - reference/diagnostics.md
      - reference/methods.md
      - reference/models.md
      - reference/solvers.md
      - reference/checks.md
      - reference/formats.md
      - reference/limits.md
      - reference/mathematics.md
      - reference/performance.md
      - reference/paper.md
  - Notebooks:
      - notebooks/1-a-real-study.md
      - notebooks/2-a-constrained-design.md
      - notebooks/3-validation-and-research.md
  - Internals:
      - internals/contributing.md
      - internals/engine.md
