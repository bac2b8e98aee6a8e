import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cortide as ct
from cortide.recordings.patterns import fill, matches
from cortide.recordings.triggers import decode_trigger
from cortide_runtime.tables import read_series, read_table


@given(
    values=st.lists(st.floats(-1e4, 1e4).map(lambda x: round(x, 2)), min_size=1, max_size=6),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    style=st.sampled_from([("\t", "."), (",", "."), (";", ","), ("\t", ","), (";", ".")]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Exported events\n\n", "sep=;\n"]),
)
def test_a_table_reads_alike_however_saved(
    tmp_path_factory, values, encoding, style, newline, title
):
    delimiter, point = style
    rows = [["Subject", " Onset ", "note"], ["", "", ""]]
    rows += [["007", f"{value:.2f}".replace(".", point), "n/a"] for value in values]
    text = title + "\n".join(delimiter.join(row) for row in rows) + "\n\n"
    path = tmp_path_factory.mktemp("table") / "table.csv"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    table = read_table(path, ["subject"], ["onset"])
    assert table.columns["subject"] == ["007"] * len(values)
    assert table.numbers("onset").tolist() == values
    assert np.isnan(table.numbers("note")).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset\tvalue\n1,234\t1\n", 'line 2: "1,234"'),
        ("onset;value\n1.234,5;1\n", "line 2"),
        ("onset,value\n1,5,11\n", "more cells"),
        ("onset,value\n2 s,1\n", "without units"),
        ("time,value\n1,1\n", "no header row"),
        ("onset,value,onset\n1,1,1\n", "twice"),
        ("onset,value\n", "no rows"),
        ("onset,value\n#DIV/0!,1\n2,1\n", "line 2"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ct.InputError, match=cause):
        read_table(tmp_path / "t.csv", ["onset"], ["value"]).numbers("onset")


def test_series(tmp_path):
    path = tmp_path / "s.txt"
    path.write_text("luminance\n0,5\n-1\n2e-1\n")
    assert read_series(path).tolist() == [0.5, -1, 0.2]
    for lost in ("0.5\nn/a\n0.2", "0.5\n\n0.2", "x\n#DIV/0!\n1", "x\n\n1", "x\ninf\n1"):
        path.write_text(lost)
        with pytest.raises(ct.InputError, match="line 2"):
            read_series(path)


@pytest.mark.parametrize(
    ("line", "mask", "expected"),
    [
        ([0, 11, 0, 0, 12, 0], None, ([1, 4], [11, 12])),  # one-sample pulses
        ([0, 11, 11, 12, 12, 0], None, ([1, 3], [11, 12])),  # no return to zero
        ([0, 256, 256, 267, 267, 256, 0], None, ([1, 3], [256, 11])),  # under a held button
        ([0, 4, 4, 5, 5, 4, 0, 1, 0], None, ([1, 3, 7], [4, 1, 1])),  # overlap within a byte
        ([0, 8, 11, 11, 11, 0], None, ([1], [11])),  # bits that rise a sample apart
        ([65280, 65291, 65280], None, ([1], [11])),  # pins that float high
        ([255, 255, 7, 255, 9, 255], None, ([2, 4], [7, 9])),  # a line that rests high
        ([0, *[1, 2, 3] * 4], None, ([*range(1, 13)], [1, 2, 3] * 4)),  # each held until the next
        ([0, -32768, 0], None, ([1], [32768])),
        ([0, 75, 75, 0], 15, ([1], [11])),
    ],
)
def test_trigger_lines(line, mask, expected):
    assert decode_trigger(np.array(line), mask) == expected


def test_patterns(tmp_path):
    folder = tmp_path / "a [b] {c}"
    for subject in ("2", "10"):
        (folder / subject).mkdir(parents=True)
        (folder / subject / f"s{subject}.fif").touch()
    (folder / "2" / "s3.fif").touch()
    found = matches(f"{folder}/{{subject}}/s{{subject}}.fif")
    assert [fields for _, fields in found] == [{"subject": "2"}, {"subject": "10"}]
    assert fill("{subject}_{trial:03d}", subject="007", trial=4) == "007_004"
