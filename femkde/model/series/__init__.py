"""Densities that change in time. `automatic.py` lists the steps of the default, and `kernel.py` is the plain one."""
