"""Passes over the points, wherever they are stored, and the summaries that those leave."""
