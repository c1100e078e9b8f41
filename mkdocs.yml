site_name: unfold
site_description: Deep unfolding for MIMO transceiver design
use_directory_urls: false  # so that site/index.html opens without a server
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.indexes, toc.integrate]
extra_css: [manual.css]
markdown_extensions:
  - tables
  - attr_list
  - md_in_html
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            members_order: source
            separate_signature: true
            merge_init_into_class: true
            docstring_options: {warn_missing_types: false}
hooks:
  - manual/hooks.py
nav:
  - Quick start: index.md
  - Concepts: concepts.md
  - Which algorithm: choosing.md
  - Precision and failures: precision.md
  - Gallery: []  # filled by the hook
  - Using it:
      - channels.md
      - training.md
      - evaluation.md
      - benchmark.md
      - utilities.md
      - objective.md
      - observed.md
      - own.md
      - export.md
      - realtime.md
      - sionna.md
      - scaling.md
  - Families:
      - families/beamforming.md
      - families/downlink.md
      - families/sounding.md
      - families/ris.md
      - families/hybrid.md
      - families/isac.md
      - families/ratios.md
      - families/interference.md
      - families/capacity.md
      - families/relay.md
      - families/quotient.md
  - Results:
      - performance.md
      - performance/sounding.md
      - performance/sum-rate.md
      - performance/fairness.md
      - performance/races.md
      - performance/phases.md
      - performance/sensing.md
      - performance/native.md
      - performance/one-scenario.md
      - performance/training.md
      - performance/solvers.md
      - papers.md
      - other-tools.md
      - citing.md
  - Reference:
      - keys.md
      - api.md
      - architecture.md
