"""Write and read the file as a whole."""

from __future__ import annotations

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from femkde.analysis.estimate import Estimate
from femkde.analysis.surface import Surface
from femkde.errors import InputError
from femkde.saved import fits, regions
from femkde.saved.migrations import VERSION, migrated


def save(path: Path, estimate: Estimate) -> None:
    """Write all of an estimate except its raw points."""
    arrays: dict[str, Any] = {"density": estimate.surface.values}
    facts = fits.write_fit(estimate.fit, estimate.record, arrays)
    meta = regions.write_region(estimate.surface.domain, estimate.fit.mesh, arrays) | {"facts": facts}
    with path.open("wb") as file:
        np.savez_compressed(file, femkde_format=VERSION, meta=json.dumps(meta), **arrays)


def load(path: Path) -> Estimate:
    """Read an estimate that any release has saved."""
    arrays = _arrays_in(path)
    version = int(arrays["femkde_format"])
    if version > VERSION:
        raise InputError(f"{path} has format version {version}, newer than this femkde's {VERSION}. Upgrade femkde.")
    meta = migrated(json.loads(str(arrays["meta"])), arrays, version)
    domain, mesh = regions.read_region(meta, arrays)
    fit, record = fits.read_fit(meta["facts"], arrays, mesh)
    return Estimate(Surface(domain, mesh, arrays["density"]), fit, record, points=None)


def _arrays_in(path: Path) -> dict[str, Any]:
    """Return the arrays of the file by name, and refuse one that is not ours."""
    if zipfile.is_zipfile(path):
        with np.load(path, allow_pickle=False) as archive:
            if "femkde_format" in archive:
                return dict(archive)
    raise InputError(f"{path} is not a density saved by femkde, or is damaged. Save one with write('name.npz').")
