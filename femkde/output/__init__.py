"""From results to figures and files."""
