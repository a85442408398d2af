"""Check an install without extras. Run it with that environment's Python, in an empty folder."""

import runpy
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import xextremile as xe

package = Path(xe.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert (package / "py.typed").exists()
runpy.run_path(str(Path(__file__).parents[1] / "examples/berkeley_growth.py"), run_name="__main__")


def command(line: str) -> subprocess.CompletedProcess[str]:
    program = Path(sys.executable).with_name("xextremile")
    return subprocess.run([program, *line.split()], capture_output=True, text=True)


xe.simulate("A", n=40).to_netcdf("data.nc")
fit = "fit data.nc --curves curves --response response --tau 0.9"
for line in (f"{fit} -o model.nc", "predict model.nc data.nc -o extremiles.nc"):
    done = command(line)
    assert "1 ok" in done.stdout, done
done = command(f"{fit} -o model.zarr")
assert "1 ok" in done.stdout, done
done = command("predict model.nc data.nc --latest -o latest.csv")
assert "1 ok" in done.stdout, done
assert xe.__version__ == version("xextremile")
done = command(f"{fit} --workers 2 -o other.nc")
assert "xextremile[distributed]" in done.stderr, done
assert done.returncode == 1

message = ""
try:
    xe.open_model("model.nc").plot.fpca()
except ImportError as error:
    message = str(error)
assert "xextremile[plot]" in message, message
print("The install works.")
