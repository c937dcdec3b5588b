site_name: pdd-nn
site_description: Tiny, accurate neural networks and large-scale multi-objective optimization on PyTorch

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false # the reader's own fonts, so that nothing loads from another host
  features: [content.code.copy, navigation.footer, search.highlight, toc.follow]
  palette:
    primary: blue grey
    accent: blue
extra:
  generator: false
  polyfills: [theme/iframe-worker.js] # under this name, it keeps the offline plugin from linking to a CDN
extra_css: [theme/extra.css]

hooks: [docs/reference/generate.py]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}} # GitHub's anchors

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/table-to-microcontroller.md
      - tutorials/prune-your-network.md
      - tutorials/compare-optimizers.md
  - Guides:
      - Tables:
          - guides/train-and-predict.md
          - guides/data-files.md
          - guides/missing-values-and-categories.md
          - guides/estimators.md
          - guides/regression.md
          - guides/export.md
          - guides/microcontrollers.md
      - Your own network:
          - guides/pruning.md
          - guides/multi-objective-training.md
      - Optimization:
          - guides/running-an-optimizer.md
          - guides/defining-a-problem.md
          - guides/benchmark-problems.md
          - guides/feature-selection.md
          - guides/choosing-an-optimizer.md
          - guides/comparing-optimizers.md
          - guides/writing-an-optimizer.md
      - guides/speed-and-devices.md
  - Methods:
      - methods/trainer.md
      - methods/pruning.md
      - methods/gradient-descent.md
      - methods/sparse-search.md
      - methods/auto.md
      - methods/pdd.md
  - Results:
      - results/trainer.md
      - results/microcontrollers.md
      - results/pruning.md
      - results/multi-objective-training.md
      - results/sparse.md
      - results/auto.md
      - results/paper.md
      - results/speed.md
  - Reference:
      - reference/index.md
      - reference/commands.md
      - reference/estimators.md
      - reference/data.md
      - reference/pruning.md
      - reference/optimization.md
      - reference/problems.md
      - reference/optimizers.md
      - reference/studies.md
      - reference/extending.md
      - reference/errors.md
  - glossary.md
  - contributing.md
