"""Write simulated recordings for an example study: python docs/examples/simulate.py NAME."""

import sys
from pathlib import Path

from cortide.simulate.papers import PAPERS

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in PAPERS:
        sys.exit(f"Name one of: {', '.join(PAPERS)}.")
    folder = Path(__file__).parent / "data" / sys.argv[1]
    if folder.exists():
        sys.exit(f"{folder} exists already. Remove it to simulate again.")
    folder.mkdir(parents=True)
    PAPERS[sys.argv[1]](folder)
    print(f"Simulated recordings are in {folder}")
