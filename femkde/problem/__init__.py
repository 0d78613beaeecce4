"""The points and the domain brought together, in one coordinate system."""
