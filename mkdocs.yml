site_name: dualkosz-sparse
site_dir: build/manual
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - start.md
  - patch.md
  - packages.md
  - spsolve.md
  - usage.md
  - directed.md
  - preconditioning.md
  - accuracy.md
  - compare.md
  - command.md
  - examples.md
  - petsc.md
  - benchmarks.md
  - multilevel.md
  - direct.md
  - paper.md
  - api.md
  - architecture.md
