"""One module a file format. Each turns a `Source` into a `Raster` or into columns."""
