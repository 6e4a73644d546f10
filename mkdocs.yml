site_name: jaxqueue
site_description: Differentiable queueing simulation in JAX
strict: true
use_directory_urls: false # so that the site can be read from a folder
exclude_docs: |
  *.py
  __pycache__/
watch: [jaxqueue]
hooks: [docs/mathml.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the site loads nothing from other hosts
  features: [content.code.copy, navigation.footer, navigation.tabs]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }
extra:
  generator: false
extra_css: [style.css]

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/api_extension.py]
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            line_length: 85
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_overloads: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - index.md
      - Tutorial: tutorial.md
      - Ciw, SimPy or plain JAX?: alternatives.md
      - Limitations: limitations.md
  - Guides:
      - Derivatives:
          - Differentiate a queue: derivatives.md
          - Choose a method and a precision: methods.md
          - Put a queue inside a loss: expectation.md
          - Describe random times: distributions.md
          - Get a whole curve from one point: taylor.md
          - Check against exact values: exact.md
      - Decisions:
          - Ask a planning question: planning.md
          - Staff a day: staffing.md
          - Fit a model to a log: logs.md
          - Write a forecast and shifts: forecasts.md
          - Report to a manager: report.md
          - Find the best setting: optimization.md
      - Other models:
          - Model rushes, shifts and abandonment: station.md
          - Route customers between stations: routing.md
          - Model a line or a project: networks.md
          - Write a (max,+) recursion: maxplus.md
          - Approximate heavy traffic: brownian.md
          - Approximate a busy network: orthant.md
          - Add a model, a distribution or a method: extending.md
      - Large runs:
          - Sweep a grid of settings: sweeps.md
          - Use GPUs and clusters: clusters.md
  - Reference:
      - Drivers and results: api.md
      - Models: api-models.md
      - Distributions: api-distributions.md
      - Measures and methods: api-measures.md
      - Namespaces: api-namespaces.md
      - The command: command.md
      - Glossary: glossary.md
  - Background:
      - Mathematics: mathematics.md
      - The estimators compared: estimators.md
      - Performance: performance.md
      - Measurements: measurements.md
      - Bibliography: bibliography.md
  - Contributing:
      - Architecture: architecture.md
      - Reproduce the figures: experiments.md
