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
exclude_docs: "*.py"
nav:
  - index.md
  - start.md
  - choosing.md
  - spsolve.md
  - usage.md
  - graphs.md
  - preconditioning.md
  - directed.md
  - patch.md
  - packages.md
  - accuracy.md
  - command.md
  - compare.md
  - examples.md
  - gallery.md
  - petsc.md
  - systems.md
  - benchmarks.md
  - multilevel.md
  - direct.md
  - paper.md
  - api.md
  - architecture.md
