site_name: mpsdsl
strict: true
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            filters: ["!^_"]
            # Arguments that share a description share a line, which the parser would query.
            docstring_options: { warnings: false }
nav:
  - index.md
  - Start: [tutorial.md, gallery.md, inversion.md, field-surveys.md, changing-geology.md, choosing.md]
  - Composing: [models.md, own-terms.md]
  - Methods:
      [annealing.md, sampling.md, simulation.md, frequency-matching.md, mdmc.md, porous.md, patterns.md]
  - Files and runs:
      [formats.md, wells.md, exporting.md, saving.md, scaling.md, command-line.md, plots.md]
  - Reference: [api.md, benchmarks.md, architecture.md]
