"""The language: grids, images, templates, terms, models, results and errors. Private."""
