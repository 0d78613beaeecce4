"""The population of a rate: a raster of counts, districts with a count, or points with a count."""
