"""Memory follows the chunk, not the data: ``python benchmarks/globe.py``. It needs Linux.

It makes a 1-degree globe (180 x 360 cells, 60 years, 90 days, float32: 1.4 GB) and a tenth of one
in the temporary folder, and fits each from disk to disk in a new process with two threads.
"""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import dask
import netCDF4
import xarray as xr
from common import LEVELS, peak_memory, print_table, seasons

import xextremile  # noqa: F401  (registers the accessor)


def make(path: Path, n_lat: int) -> None:
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in {"year": 60, "day": 90, "lat": n_lat, "lon": 360}.items():
            file.createDimension(dim, size)
        tas = file.createVariable("tas", "f4", tuple(file.dimensions), chunksizes=(60, 90, 1, 360))
        peak = file.createVariable("peak", "f4", ("year", "lat", "lon"))
        for lat in range(n_lat):
            curves, y = seasons(360, seed=lat)
            tas[:, :, lat] = curves.transpose(..., "cell").values
            peak[:, lat] = y.T.values


def fit(path: Path) -> tuple[float, int]:
    start = time.perf_counter()
    with xr.open_dataset(path, chunks={"lat": 3}) as data, dask.config.set(num_workers=2):
        model = data.tas.extremile.fit(data.peak, LEVELS, sample_dim="year")
        model.to_netcdf(path.with_name("model.nc"))
    return time.perf_counter() - start, peak_memory()


def measure(n_lat: int) -> tuple[str, ...]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "globe.nc")
        make(path, n_lat)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, memory = pool.submit(fit, path).result()
        sizes = [file.stat().st_size for file in (path, path.with_name("model.nc"))]
    return f"{n_lat} x 360", *(f"{n / 1e9:.2f} GB" for n in (*sizes, memory)), f"{seconds:.0f} s"


if __name__ == "__main__":
    print_table(("cells", "input", "model", "peak memory", "time"), map(measure, (18, 180)))
