"""The choice of the kernel from the data."""
