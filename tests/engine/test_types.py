import os
import re
import subprocess
import sys

import cortide as ct
from factories import ROOT

SCRIPT = """
import cortide as ct

reveal_type(ct.run("study.toml").folder)
reveal_type(ct.load_atlas().name)
reveal_type(ct.stats.permutation_test([]).exact)
ct.band_power(None, bnad=(8, 13))
ct.nothing
"""


def test_a_users_script_is_typed(tmp_path):
    """Other libraries are left out, only for speed."""
    (tmp_path / "script.py").write_text(SCRIPT)
    folders = os.pathsep.join(
        str(ROOT / name) for name in ("engine", "forward", "atlases", "runtime")
    )
    options = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": folders},
        capture_output=True,
        text=True,
    )
    assert re.findall(r'type is "(?:\w+\.)*(\w+)"', done.stdout) == ["Path", "str", "bool"]
    assert 'keyword argument "bnad"' in done.stdout
    assert 'no attribute "nothing"' in done.stdout
    assert len(list(ROOT.glob("*/cortide*/py.typed"))) == 4


def test_every_public_name_loads():
    assert all(getattr(ct, name) for name in ct.__all__)
