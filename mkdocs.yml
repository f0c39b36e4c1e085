site_name: eegdl
site_description: From EEG recordings to an honestly evaluated, deployable decoder.
strict: true
use_directory_urls: false  # The built site then opens from a folder, too.
exclude_docs: "*.py"

theme:
  name: readthedocs
  highlightjs: false  # It would be loaded from another site.

validation:
  nav: {omitted_files: warn}
  links: {anchors: warn, absolute_links: warn, unrecognized_links: warn}

nav:
  - Start:
      - About eegdl: index.md
      - Tutorial: tutorial.md
      - Common errors: errors.md
      - Upgrading: upgrading.md
  - Data:
      - Your own data: own-data.md
      - File formats: formats.md
      - Public datasets: datasets.md
      - Other studies and other caps: other-studies.md
      - Calibration trials of a new person: calibration.md
      - Artefacts: artefacts.md
  - Models:
      - Paradigms and auto: paradigms.md
      - Ready models: ready-models.md
      - Networks: models.md
      - Comparison models: comparison-models.md
      - Connectivity and emotion: connectivity-and-emotion.md
      - Your own models: python.md
      - scikit-learn: scikit-learn.md
  - Evaluating:
      - Scores: evaluation.md
      - Controls, audit and report: audit.md
      - Hyperparameter search: search.md
      - Tracking: tracking.md
      - Results: results.md
  - Running:
      - Deployment: deployment.md
      - Live use: live.md
      - Cores, GPUs and clusters: scaling.md
      - Long recordings, the cache and the benchmarks: speed.md
  - Reference:
      - Configuration: configuration.md
      - Python: reference.md
      - Architecture: architecture.md
      - Bibliography: bibliography.md
