"""Domains, map projections, meshes and point location."""
