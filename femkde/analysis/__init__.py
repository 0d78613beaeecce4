"""Questions that a field on a mesh can answer."""
