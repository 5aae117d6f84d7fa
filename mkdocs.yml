site_name: matrixid
site_dir: out/docs
strict: true
use_directory_urls: false  # so that the site opens from a folder, with no server

nav:
  - Home:
      - Overview: index.md
      - Installing: install.md
      - gallery.md
      - CHANGELOG.md
  - Tutorials:
      - tutorial-pumping-test.md
      - tutorial-film.md
      - tutorial.md
      - tutorial-dolfinx.md
  - How-to guides:
      - priors.md
      - planning.md
      - pictures.md
      - Scripting in Python: python.md
      - clusters.md
      - extending.md
      - CONTRIBUTING.md
  - Reference:
      - problem-file.md
      - formats.md
      - meshes.md
      - command-line.md
      - results.md
      - api.md
      - glossary.md
      - accuracy.md
      - speed.md
      - architecture.md
  - Theory:
      - method.md
      - uncertainty.md
      - reproduction.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, toc.integrate, navigation.footer, content.code.copy]

hooks: [scripts/mkdocs_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2
      # The anchors that a repository's own viewer gives, so that links hold in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
