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
  - Start: [index.md, models.md, inversion.md, trust.md, simulation.md, concepts.md, changing-geology.md]
  - Tutorials: [tutorial.md, kasted.md, gallery.md]
  - Data:
      [wells.md, travel-times.md, probability-maps.md, groundwater.md, seismic.md, resistivity.md, own-terms.md]
  - Questions: [questions.md]
  - The five papers' methods:
      [frequency-matching.md, annealing.md, sampling.md, mdmc.md, porous.md, patterns.md]
  - Reference: [formats.md, runs.md, plots.md, command-line.md, api.md, benchmarks.md, architecture.md]
