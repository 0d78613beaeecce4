"""The saved `.npz`: plain arrays and one JSON text, with no pickles. `docs/formats.md` lists them.

Every name that the file holds is written out in this package, so the classes of the model may change without changing
the format. `archive.py` reads and writes the file, `regions.py` and `fits.py` hold the schemas of its two parts, with
`networks.py` for lines, and `migrations.py` brings an older version up to the current one.
"""
