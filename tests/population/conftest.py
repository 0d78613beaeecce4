import numpy as np
import pytest
import rasterio


@pytest.fixture
def raster_file(tmp_path):
    """Return a function that saves counts (rows, columns), with the top row first, as a GeoTIFF over some bounds."""

    def save(counts, bounds, crs=None, unit=None, nodata=None):
        path = tmp_path / "people.tif"
        height, width = np.shape(counts)
        west, south, east, north = bounds
        transform = rasterio.Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
        with rasterio.open(path, "w", "GTiff", width, height, 1, crs, transform, "float32", nodata) as file:
            file.write(np.asarray(counts, "float32"), 1)
            file.units = [unit]
        return path

    return save
