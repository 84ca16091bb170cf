site_name: GridBalance
theme:
  name: material
  font: false
  features: [content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: __all__
            separate_signature: true
            show_bases: false
            show_source: false
            docstring_section_style: list
markdown_extensions: [admonition, pymdownx.highlight, pymdownx.superfences]
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - problem.md
  - Score your agent: [environments.md, scoring.md, agents.md, suite.md]
  - Price your grid: [tutorial.md, data.md, fitting.md, sweeps.md]
  - Reference:
      [scenarios.md, model.md, solver.md, replication.md, performance.md, formats.md, api.md]
