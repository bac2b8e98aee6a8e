"""Time Cortide against its peers: python benchmarks/run.py [NAME ...]."""

import importlib
import os
import platform
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib
import mne

from cortide_runtime.threads import thread_count

if __name__ == "__main__":
    names = sorted(
        path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*")
    )
    if unknown := set(sys.argv[1:]) - set(names):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from: {', '.join(names)}.")
    sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for its data factories
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    sys.stdout.reconfigure(line_buffering=True)
    print(f"{platform.machine()}, {thread_count()} threads, MNE {mne.__version__}")
    for name in ("CORTIDE_CACHE", "PYTHONDONTWRITEBYTECODE"):
        os.environ.pop(name, None)
    os.environ["MPLCONFIGDIR"] = matplotlib.get_cachedir()
    for name in sys.argv[1:] or names:
        print(f"\n# {name}")
        with tempfile.TemporaryDirectory() as cache:
            os.environ["XDG_CACHE_HOME"] = cache
            importlib.import_module(f"bench_{name}").main()
