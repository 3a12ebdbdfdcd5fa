# `make docs` builds this into site/, which opens from disk and loads nothing from the network.
site_name: spmpc

nav:
  - Home: index.md # the README
  - Start:
      - Tutorial: tutorial.md
      - Gallery: gallery.md
      - Coming from other libraries: coming-from.md
      - Glossary: glossary.md
  - Stochastic MPC:
      - Method: method.md
      - Control: control.md
      - Spending the allowance: spending.md
      - The best causal controller: optimal.md
      - The bank of problems: bank.md
      - Comparing controllers: comparing.md
      - The league table: league.md
      - Extending: extending.md
      - Gymnasium: gymnasium.md
      - Real weather: data.md
      - From a log to a controller: logs.md
      - Tables and logs: tables.md
      - Large runs: studies.md
      - Geometry: geometry.md
      - The office zone: office.md
  - Energy:
      - Microgrids: microgrids.md
      - Grid services: services.md
      - The published studies: papers.md
  - Project:
      - Commands and files: files.md
      - Performance: performance.md
      - Working on the code: code.md
  # manual/reference.py adds the reference here.

theme:
  name: material
  font: false # the reader's own fonts, so that none is fetched
  features: [content.code.copy, navigation.sections, toc.follow]

extra_css: [assets/manual.css]
extra:
  # The offline plugin adds a script from a CDN unless one here has "iframe-worker" in its name.
  polyfills: [assets/instead-of-iframe-worker.js]

hooks:
  - manual/formulas.py
  - manual/reference.py
  - manual/repository.py

plugins:
  - search:
      separator: '[\s\-.,:()]+' # with the dot, so that "Battery" finds spmpc.energy.Battery
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [griffe_inherited_docstrings, manual/docstrings.py]
            filters: ["!^_[^_]", "!init__$"] # operators stay, if they have a docstring
            inherited_members: true
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: true
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

# With --strict, each of these fails the build.
validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

watch: [README.md, examples, invariant, spmpc]
