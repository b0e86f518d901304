site_name: traffic
site_description: Road traffic forecasts with honest uncertainty
strict: true
use_directory_urls: false  # So that the pages also open from a folder, without a server.
exclude_docs: |
  __pycache__/
  outputs/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # Nothing is loaded from the network.
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
extra_css: [manual.css]

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            inherited_members: true
            filters: ["!^_", "!^summary$", "!^inputs$"]
            docstring_section_style: list

nav:
  - Start here: index.md
  - Tutorials:
      - From an export to tomorrow's counts: tutorials/analyst.md
      - From your network to a paper's table: tutorials/researcher.md
  - Guides:
      - Choosing a model: choosing-a-model.md
      - Your data: your-data.md
      - Forecasting: forecasting.md
      - Counts for tomorrow: counts.md
      - The report: report.md
      - When a warning appears: warnings.md
      - Sweeps and comparisons: experiments.md
      - From Python: python.md
      - Adding a model: extending.md
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Configuration: configuration.md
      - Python API: api.md
      - Scores and calibration: scores.md
      - Run folders and MLflow: runs.md
      - Data sets: datasets.md
      - Benchmarks: benchmarks.md
      - Reproducing the papers: papers.md
      - Predictability: predictability.md
  - Models:
      - anyroad: models/anyroad.md
      - Baselines and blend: models/baselines.md
      - Kalman filters: models/filters.md
      - Dynamic linear models: models/dlm.md
      - Fuzzy switching: models/cgomfsm.md
      - Graph networks: models/graph.md
      - Journey times: models/lstm_cnn.md
      - Trajectories: models/uqnet.md
      - Rivals: models/rivals.md
