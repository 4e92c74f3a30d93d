site_name: tlmilp
site_dir: build/site
use_directory_urls: false  # so that the site also works from the disk
exclude_docs: hooks.py
hooks: [docs/hooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections, toc.integrate, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
nav:
  - Home: index.md
  - Learn: [tutorial.md, recipes.md, gallery.md]
  - Use: [language.md, problem-files.md, costs.md, dynamics.md, control.md, traces.md, command-line.md, python.md]
  - Domains: [robot.md, decoy.md, plugins.md]
  - Look up: [reference.md, encoding.md, architecture.md, benchmarks.md]
