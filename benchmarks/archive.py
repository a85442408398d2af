"""Files as archives store them: ``python benchmarks/archive.py [YEARS ...]``. It needs Linux.

It makes yearly files of daily maps on a half-degree grid, compressed a day at a time, and fits
summer's hottest day on spring from disk to disk. Each year takes 0.5 GB in the temporary
folder. Memory is summed over processes.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np
import psutil
from common import print_table

SHAPE = 360, 720
FEW = 12
COMMAND = [sys.executable, "-m", "xextremile"]
SUMMER = "--curves tas --season MAM --response tas --response-season JJA --response-statistic max"


def make(path: Path, year: int, shape: tuple[int, int]) -> None:
    rng = np.random.default_rng(year)
    anomaly = np.zeros(shape, "f4")
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in {"time": 365, "lat": shape[0], "lon": shape[1]}.items():
            file.createDimension(dim, size)
            file.createVariable(dim, "f8", dim)[:] = np.arange(size)
        file["time"].setncatts({"units": f"days since {year}-01-01", "calendar": "noleap"})
        tas = file.createVariable(
            "tas", "f4", tuple(file.dimensions), "zlib", complevel=1, chunksizes=(1, *shape)
        )
        for day in range(365):
            anomaly = 0.8 * anomaly + rng.standard_normal(shape, "f4")
            tas[day] = 285 + np.round(16 * anomaly) / 16


def files(folder: Path, count: int, shape: tuple[int, int], n_distinct: int) -> list[str]:
    """Make yearly files. After `n_distinct` the years repeat, which saves time in making them."""
    paths = [folder / f"tas_{2000 + i}.nc" for i in range(count)]
    for i, path in enumerate(paths):
        if not path.exists() and i < n_distinct:
            make(path, 2000 + i, shape)
        elif not path.exists():
            with netCDF4.Dataset(shutil.copy(paths[i % n_distinct], path), "a") as file:
                file["time"].units = f"days since {2000 + i}-01-01"
    return [str(path) for path in paths]


def read_once(paths: list[str]) -> float:
    start = time.perf_counter()
    for path in paths:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            file["tas"][:]
    return time.perf_counter() - start


def measure(words: list[str], folder: Path) -> tuple[float, int]:
    """Seconds, and the most bytes that the process and its children held."""
    start = time.perf_counter()
    peak = 0
    process = psutil.Popen(words, cwd=folder, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            family = process, *process.children(recursive=True)
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.NoSuchProcess:
            pass
        time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, words)
    return time.perf_counter() - start, peak


def rows(folder: Path, count: int) -> Iterator[tuple[str, ...]]:
    paths = files(folder, count, SHAPE, FEW)
    stored = sum(Path(path).stat().st_size for path in paths)
    yield f"one read of {stored / 1e9:.1f} GB", f"{read_once(paths):.0f} s", ""
    fit = [*COMMAND, "fit", *paths, *f"{SUMMER} --tau 0.1 0.5 0.9 -o model.nc".split()]
    jobs = {
        "fit": fit,
        "fit --method auto": [*fit, "--method", "auto"],
        "predict with auto, the last year": [
            *COMMAND,
            "predict",
            "model.nc",
            paths[-1],
            "-o",
            "y.nc",
        ],
    }
    for name, words in jobs.items():
        seconds, peak = measure(words, folder)
        yield name, f"{seconds:.0f} s", f"{peak / 1e9:.2f} GB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for years in map(int, sys.argv[1:] or [FEW]):
            print_table((f"{years} years", "time", "peak memory"), rows(Path(scratch), years))
