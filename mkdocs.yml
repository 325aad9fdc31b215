site_name: adjfree
site_description: Least squares when the map can only be called
site_dir: build/site
strict: true
use_directory_urls: false # so that the site also opens without a server

theme:
  name: readthedocs
  highlightjs: false # it would be loaded from another host; Pygments colours the code instead
extra_css: [style.css, pygments.css]

hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/site_docstrings.py]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - How to:
      - how-to/your-function.md
      - how-to/noisy-data.md
      - how-to/outliers-and-counts.md
      - how-to/error-bars.md
      - how-to/instruments.md
      - how-to/pde-solvers.md
      - how-to/nonlinear.md
      - how-to/reuse-a-model.md
      - how-to/slow-functions.md
      - how-to/jax.md
      - how-to/from-the-shell.md
      - how-to/compare-methods.md
      - how-to/plugins.md
  - Explanation:
      - explanation/method.md
      - explanation/verdicts.md
      - explanation/regularisation.md
      - explanation/speed.md
      - explanation/paper.md
      - explanation/architecture.md
  - Reference:
      - reference/api.md
      - reference/solvers.md
      - reference/structures.md
      - reference/containers.md
      - reference/command-line.md
      - reference/files.md
      - reference/runs.md
      - reference/stored-files.md
      - reference/plugins.md
      - reference/theory.md
      - reference/installation.md
      - reference/benchmarks.md
