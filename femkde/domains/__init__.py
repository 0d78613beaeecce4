"""The domain as the estimators see it: how it is built from shapes and files, and the rasters that lie on it."""
