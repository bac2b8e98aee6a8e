import subprocess
import sys

import xarray as xr

PROGRAM = """
import sys
from pathlib import Path
from cortide_runtime.imports import importing
with importing():
    from cortide.study.results import reading
reading._MOST_LOADED = 0
reading.left_open = reading.open_result(Path(sys.argv[1]))
"""


def test_a_large_result_that_is_still_open_does_not_crash_the_exit(tmp_path):
    xr.Dataset({"value": ("x", [1.0])}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    done = subprocess.run([sys.executable, "-c", PROGRAM, tmp_path / "a.nc"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
