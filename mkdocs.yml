site_name: krimi
site_description: Kriging, spatial multiple imputation and regional price levels
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            inherited_members: false
            merge_init_into_class: true
            separate_signature: true
            docstring_options:
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false
            # Beside private names, the method through which krimi calls an imputer.
            filters: ["!^_", "!^draw$"]
nav:
  - Overview: index.md
  - gallery.md
  - Tutorials:
      - Malaysian price levels: tutorials/malaysia.md
      - Kenyan markets to counties: tutorials/kenya.md
      - Bavarian rents: tutorials/bavaria.md
      - Food prices in Bangladesh: tutorials/bangladesh.md
  - Guide:
      - choosing.md
      - guide/reading.md
      - guide/levels.md
      - guide/monitor.md
      - guide/imputation.md
      - guide/attributes.md
      - guide/kriging.md
      - guide/spatial.md
      - guide/indices.md
      - guide/sampling.md
      - guide/demand.md
      - guide/maps.md
      - guide/qgis.md
      - guide/scaling.md
  - Methods:
      - methods/joint.md
      - methods/time.md
      - methods/per-product.md
      - methods/pooling.md
      - methods/kriging.md
      - methods/indices.md
      - methods/sampling.md
      - methods/demand.md
  - Accuracy and speed:
      - benchmarks/index.md
      - benchmarks/joint.md
      - benchmarks/time.md
      - benchmarks/monitor.md
      - benchmarks/imputers.md
      - benchmarks/kriging.md
      - benchmarks/indices.md
      - benchmarks/sampling.md
      - benchmarks/demand.md
      - benchmarks/scale.md
  - Coming from:
      - PyKrige: coming-from/pykrige.md
      - gstat: coming-from/gstat.md
      - mice: coming-from/mice.md
      - pricelevels: coming-from/pricelevels.md
      - pyblp: coming-from/pyblp.md
  - Reference:
      - glossary.md
      - conventions.md
      - formats.md
      - limits.md
      - upgrading.md
      - reference/krimi.md
      - reference/spatial.md
      - reference/kriging.md
      - reference/imputation.md
      - reference/estimation.md
      - reference/sampling.md
      - reference/demand.md
      - reference/maps.md
      - architecture.md
