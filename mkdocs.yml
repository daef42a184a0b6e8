site_name: flatland-rl-lab
site_description: Train and evaluate train dispatchers for the Flatland railway simulator
strict: true
use_directory_urls: false  # so that the built site opens from disk
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [figures/manual.css]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - toc: {permalink: false}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: true
            show_source: false
            show_bases: false
            show_labels: false
            show_attribute_values: false
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_", "^__call__$"]

nav:
  - Overview: index.md
  - concepts.md
  - Jobs:
      - training.md
      - tutorial.md
      - extending.md
      - environments.md
      - teacher.md
      - delays.md
      - evaluation.md
      - contest.md
  - Look up:
      - tasks.md
      - results.md
      - scenarios.md
      - planning.md
      - papers.md
      - scaling.md
      - gpu.md
      - performance.md
      - glossary.md
      - upgrading.md
      - settings.md
      - api.md
  - The code:
      - architecture.md
      - planning_code.md
