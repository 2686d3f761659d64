site_name: effcond
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
nav:
  - index.md
  - Guides:
      - guides/ply.md
      - guides/filled-polymer.md
      - guides/gap-filler.md
      - guides/packed-bed.md
      - guides/weave.md
      - guides/lattice.md
      - guides/ct-scan.md
      - guides/electrode.md
      - guides/mesh.md
      - guides/measurement.md
      - guides/part.md
      - guides/curing.md
      - guides/regression-test.md
  - Reference:
      - methods.md
      - geometry.md
      - scans.md
      - particles.md
      - shapes.md
      - materials.md
      - files.md
      - saving.md
      - cluster.md
      - inverse.md
      - heat.md
      - studies.md
      - handing-on.md
      - models.md
      - published.md
  - The methods:
      - network.md
      - collocation.md
      - fem.md
      - meshing.md
      - bounds.md
      - image-bounds.md
  - Evidence:
      - accuracy.md
      - measurements.md
      - performance.md
  - The code:
      - api.md
      - architecture.md
