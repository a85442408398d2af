"""Files as archives store them: ``python benchmarks/archive.py [FOLDER]``. It needs Linux.

It makes yearly files of daily maps on a half-degree grid, compressed a day at a time, and fits
summer's hottest day on spring from disk to disk. It takes 25 GB of disk and 45 minutes. The
yardstick is one read of the files plus the same fit in memory. Memory is summed over processes.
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
FEW, MANY = 12, 48
COMMAND = [sys.executable, "-m", "xextremile"]
SUMMER = "--curves tas --season MAM --response tas --response-season JJA --response-statistic max"
CUT = """
import sys, time, xextremile as xe
tas = xe.open_series(sys.argv[1:], "tas")
spring = tas.extremile.to_curves(season="MAM")
hottest = tas.extremile.to_response("max", after=spring, season="JJA")
"""
IN_MEMORY = """
spring, hottest = spring.compute(), hottest.compute()
start = time.perf_counter()
spring.extremile.fit(hottest, [0.1, 0.5, 0.9], sample_dim="year")
print(time.perf_counter() - start)
"""
RECIPE = """
with xe.staged(spring, hottest, scratch=".") as (spring, hottest):
    spring.extremile.fit(hottest, [0.1, 0.5, 0.9], sample_dim="year").to_netcdf("model.nc")
"""


def make(path: Path, year: int) -> None:
    rng, anomaly = np.random.default_rng(year), np.zeros(SHAPE, "f4")
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in {"time": 365, "lat": SHAPE[0], "lon": SHAPE[1]}.items():
            file.createDimension(dim, size)
            file.createVariable(dim, "f8", dim)[:] = np.arange(size)
        file["time"].setncatts({"units": f"days since {year}-01-01", "calendar": "noleap"})
        tas = file.createVariable(
            "tas", "f4", tuple(file.dimensions), "zlib", complevel=1, chunksizes=(1, *SHAPE)
        )
        for day in range(365):
            anomaly = 0.8 * anomaly + rng.standard_normal(SHAPE, "f4")
            tas[day] = 285 + np.round(16 * anomaly) / 16


def files(folder: Path, count: int) -> list[str]:
    """After the first few, the years repeat, which saves time in making them."""
    paths = [folder / f"tas_{2000 + i}.nc" for i in range(count)]
    for i, path in enumerate(paths):
        if not path.exists() and i < FEW:
            make(path, 2000 + i)
        elif not path.exists():
            with netCDF4.Dataset(shutil.copy(paths[i % FEW], path), "a") as file:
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
    start, peak = time.perf_counter(), 0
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
    paths = files(folder, count)
    reading = read_once(paths)
    fitting = float(subprocess.check_output([sys.executable, "-c", CUT + IN_MEMORY, *paths]))
    stored = sum(Path(path).stat().st_size for path in paths)
    yield f"one read of {stored / 1e9:.1f} GB", f"{reading:.0f} s", "", ""
    yield "the fit in memory", f"{fitting:.0f} s", "", ""
    fit = [*COMMAND, "fit", *paths, *f"{SUMMER} --tau 0.1 0.5 0.9 -o model.nc".split()]
    predict = [*COMMAND, "predict", "model.nc", *paths, "-o", "extremiles.nc"]
    jobs = {
        "xextremile fit": fit,
        "xextremile fit --workers 2": [*fit, "--workers", "2"],
        "xextremile predict": predict,
        "xextremile predict --workers 2": [*predict, "--workers", "2"],
        "Python, with xe.staged": [sys.executable, "-c", CUT + RECIPE, *paths],
    }
    for name, words in jobs.items():
        seconds, peak = measure(words, folder)
        yield (
            name,
            f"{seconds:.0f} s",
            f"{seconds / (reading + fitting):.2f}",
            f"{peak / 1e9:.2f} GB",
        )
    if count == FEW:  # The yardstick is for the default method, so there is no ratio.
        seconds, peak = measure([*fit, "--method", "auto"], folder)
        yield "xextremile fit --method auto", f"{seconds:.0f} s", "", f"{peak / 1e9:.2f} GB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as scratch:
        for years in (FEW, MANY):
            header = f"{years} years", "time", "over the yardstick", "peak memory"
            print_table(header, rows(Path(scratch), years))
