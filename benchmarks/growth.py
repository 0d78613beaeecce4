"""How the command's time and memory grow, and how soon it refuses what is past a limit. For Linux.

python benchmarks/growth.py   (writes 0.6 GB of temporary files)
"""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import shapely
from scenarios import COAST, SCENARIOS
from tables import header, row

import femkde

CAP = 2 * 10**9  # bytes of address space
MEASURED = """
import re, sys
from femkde.cli import main
status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)
sys.exit(status)
"""


def run(folder: Path, line: str, capped: bool = False) -> tuple[subprocess.CompletedProcess[str], str, str]:
    """Run the command in a new process. Returns the result, its seconds and its peak megabytes."""
    start = time.perf_counter()
    cap = (lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))) if capped else None
    command = [sys.executable, "-c", MEASURED, *line.split()]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, preexec_fn=cap)
    return result, f"{time.perf_counter() - start:.1f}", f"{int(result.stderr.split()[-1]) * 1024 / 1e6:,.0f}"


def write_inputs(folder: Path) -> None:
    """The coast, and distinct points on it in Parquet and CSV."""
    (folder / "coast.wkt").write_text(COAST.wkt)
    steps = np.arange(5_100_000.0)
    (folder / "huge.wkt").write_text(shapely.Polygon(np.column_stack([steps, steps % 2 + 1])).wkt)
    truth = femkde.estimate(SCENARIOS["coast-harbour"].sample(100_000, 0), COAST)
    schema = pa.schema({"x": pa.float64(), "y": pa.float64()})
    writers = {6: pq.ParquetWriter(folder / "6.parquet", schema), 7: pq.ParquetWriter(folder / "7.parquet", schema)}
    text = pyarrow.csv.CSVWriter(folder / "7.csv", schema)
    for million in range(10):
        table = pa.table(list(np.ascontiguousarray(truth.sample(1_000_000, million).T)), schema=schema)
        for power, writer in [*writers.items(), (7, text)]:
            if million < 10 ** (power - 6):
                writer.write_table(table)
    rng = np.random.default_rng(0)
    for count in (2, 20):
        (x, y), times = truth.sample(5000 * count, 0).T, rng.random(5000 * count)
        times = (times + (x > 0) * rng.random(len(x))) / 2  # so that the map changes
        pq.write_table(
            pa.table({"x": x, "y": y, "group": np.arange(len(x)) % count, "time": times}), folder / f"g{count}.parquet"
        )
    with zipfile.ZipFile(folder / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("points.csv", b"1,1\n" * 100_000_000)
    for writer in [*writers.values(), text]:
        writer.close()


def main(folder: Path) -> None:
    """Print both tables."""
    write_inputs(folder)
    header("Input", "Options", "Nodes", "Seconds", "Peak MB")
    lines = [(name, "") for name in ("6.parquet", "7.parquet", "7.csv")]
    lines += [("6.parquet", f"--bandwidth 0.03 --mesh-size {size}") for size in (0.02, 0.0062)]
    lines += [(f"{count}.parquet", "--by group") for count in ("g2", "g20")]
    lines += [("g2.parquet", f"--time time --steps {steps} -o series.pvd") for steps in (10, 100)]
    for name, options in lines:
        result, *cost = run(folder, f"estimate {name} --domain coast.wkt --json {options}")
        facts = json.loads(result.stdout)
        groups = f", {len(facts['groups'])} groups" if "groups" in facts else ""
        row(
            f"{facts['points']:,} rows of {name.partition('.')[2]}{groups}",
            f"`{options}`" if options else "",
            f"{facts['nodes']:,}",
            *cost,
        )

    header("Past the limit on", "Exit status", "Seconds", "Peak MB")
    for limit, line in {
        "nodes, by `--mesh-size`": "estimate 6.parquet --domain coast.wkt --bandwidth 0.03 --mesh-size 0.0001",
        "nodes, by `--bandwidth`": "estimate 6.parquet --domain coast.wkt --bandwidth 0.0001",
        "vertices": "mesh huge.wkt",
        "the unpacked size": "estimate bomb.zip",
        "pixels": "estimate 6.parquet --domain coast.wkt --bandwidth 0.1 -o map.tif --cell-size 0.00001",
    }.items():
        result, *cost = run(folder, line, capped=True)
        cause = result.stderr.splitlines()[0]
        row(limit, result.returncode if "limit is" in cause or "more than" in cause else cause, *cost)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
