"""A process for each core."""

import gc
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import mne
from threadpoolctl import threadpool_limits

from cortide_runtime.errors import CortideWarning
from cortide_runtime.threads import granted_cores


def _quiet_on_one_core():
    mne.set_log_level("error")
    warnings.simplefilter("ignore", CortideWarning)
    threadpool_limits(1)
    gc.freeze()  # or each collection goes through all that the imports made


def quiet_workers():
    return ProcessPoolExecutor(granted_cores(), get_context("spawn"), _quiet_on_one_core)
