"""How often each test fires when there is nothing to find. docs/calibration.md has the method."""

import argparse
import gc
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import chain, repeat
from multiprocessing import get_context

import mne
from threadpoolctl import threadpool_limits

from calibration.cells import variants
from calibration.grounds import GROUNDS, REST
from calibration.measuring import measure_cells, report_cells
from calibration.papers import null_rates, report_papers
from cortide.simulate.papers import PAPERS
from cortide_runtime.errors import CortideWarning
from cortide_runtime.threads import granted_cores


def _quiet_on_one_core():
    mne.set_log_level("error")
    warnings.simplefilter("ignore", CortideWarning)
    threadpool_limits(1)
    gc.freeze()  # or each collection goes through all that the imports made


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=[], help="grounds, measures or papers")
    parser.add_argument("--save", help="a file for the cells, as a table")
    asked = parser.parse_args()
    known = GROUNDS, variants(), PAPERS
    grounds, measures, papers = ([name for name in own if name in asked.only] for own in known)
    if unknown := set(asked.only) - {*grounds, *measures, *papers}:
        return f"{min(unknown)} is none of: {'; '.join(chain(*known))}."
    grounds = grounds or (list(GROUNDS) if measures or not papers else [])
    if any(GROUNDS[name].real for name in grounds) and not REST.is_dir():
        return f"The real recordings are not in {REST}; set CORTIDE_TEST_DATA."
    missed = []
    with ProcessPoolExecutor(granted_cores(), get_context("spawn"), _quiet_on_one_core) as workers:
        nulls = workers.map(null_rates, papers if asked.only else PAPERS, repeat(asked.seed))
        if grounds:
            cells = measure_cells(grounds, measures, workers, asked.seed)
            if asked.save:
                cells.to_csv(asked.save, sep="\t", index=False)
            missed += report_cells(cells)
        if tables := list(nulls):
            missed += report_papers(tables)
    print("\n".join(f"MISSED: {own}" for own in missed) or "Every limit is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
