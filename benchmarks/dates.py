"""Print how long a million rows of CSV take to read with dates in several spellings, and without."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from femkde.io.inputs import as_source
from femkde.tables.options import TIME, TimeOptions

ROWS, REPEATS = 1_000_000, 5
SPELLINGS = {
    "2022-01-31 14:30:00": {"date": "%Y-%m-%d %H:%M:%S"},
    "2022-01-31T14:30:00+0100": {"date": "%Y-%m-%dT%H:%M:%S+0100"},
    "31/01/2022 14:30": {"date": "%d/%m/%Y %H:%M"},
    "01/31/2022 02:30:00 PM": {"date": "%m/%d/%Y %I:%M:%S %p"},
    "31-Jan-22 14:30": {"date": "%d-%b-%y %H:%M"},
    "31.01.2022 and 14:30:00": {"date": "%d.%m.%Y", "time": "%H:%M:%S"},
    "2022, 01, 31 and 14": {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H"},
}


def seconds(path: Path, columns: str | None) -> float:
    """The least time to open the file and pass over its rows, with the times in those columns."""
    timings = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        source = as_source(path, times=columns, options=TimeOptions(TIME))
        assert sum(len(rows.xy) for rows in source.chunks()) == ROWS
        timings.append(time.perf_counter() - start)
    return min(timings)


def main() -> None:
    rng = np.random.default_rng(0)
    points = pd.DataFrame(rng.uniform((10, 50), (11, 51), (ROWS, 2)).round(6), columns=["lon", "lat"])
    times = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(0, 8 * 365 * 86_400, ROWS), "s")
    print("| Spelling | Seconds | The same file without its times | Ratio |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.csv")
        points.to_csv(path, index=False)
        alone = seconds(path, None)
        for name, forms in SPELLINGS.items():
            points.assign(**{column: times.strftime(form) for column, form in forms.items()}).to_csv(path, index=False)
            dated, undated = seconds(path, ",".join(forms)), seconds(path, None)
            print(f"| `{name}` | {dated:.2f} | {undated:.2f} | {dated / undated:.1f} |", flush=True)
    print(f"\nA file of the coordinates alone takes {alone:.2f} s.")


if __name__ == "__main__":
    main()
