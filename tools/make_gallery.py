"""Run the code of docs/gallery.md, and keep the pictures that the page shows."""

import os
import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("CORTIDE_TEST_DATA", ROOT.parent / "shared/data")).resolve()


def main():
    page, names = (ROOT / "docs/gallery.md").read_text("utf-8"), {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("data").symlink_to(DATA)
        for block in re.findall(r"^```python\n(.*?)^```", page, re.M | re.S):
            exec(block, names)
        for name in re.findall(r'src="gallery/(.*?)"', page):
            (kept := ROOT / "docs/gallery" / name).parent.mkdir(exist_ok=True)
            if kept.suffix == ".png":
                Image.open(name).convert("RGB").save(kept, optimize=True)
            else:
                shutil.copy(name, kept)


if __name__ == "__main__":
    main()
