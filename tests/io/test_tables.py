import numpy as np
import pytest

import effcond as ec

ROWS = [[0, 0, 1, 2, 2], [0, -1, 1, 2, 0], [1, 1, 0, 0, 0]]
CLEAN = "0,0,1,2,2\n0,-1,1,2,0\n1,1,0,0,0\n"


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "table.CSV").write_bytes(text.encode(encoding))
    return ec.read_image(tmp_path / "table.CSV", **options).labels.T.tolist()


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", ", ").replace("-", "−"),
        CLEAN.replace(",", ";").replace("1", "1,0"),
        CLEAN.replace("1", "1.0E+00").replace("2", '"2"'),
        CLEAN.replace("\n", ",,\n") + ",,,,,,\n\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Sample 4, as cast\n\n# a comment\na,b,c,d,e\n" + CLEAN,
        ",,,,,\n" + "".join(f",{line}\n" for line in CLEAN.split()),
        ",a,b,c,d,e\n" + "".join(f"{i},{line}\n" for i, line in enumerate(CLEAN.split())),
        "".join(f"row {i},{line}\n" for i, line in enumerate(CLEAN.split())),
    ],
)
def test_as_spreadsheets_save_it(tmp_path, text):
    assert read(tmp_path, text) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "latin-1"])
def test_encodings(tmp_path, encoding):
    assert read(tmp_path, "# Gefüge, 2 µm\n" + CLEAN, encoding) == ROWS


def test_the_numbering_of_pandas_is_dropped_with_a_warning(tmp_path):
    indexed = "".join(f"{i},{line}\n" for i, line in enumerate(CLEAN.split()))
    for text in (",0,1,2,3,4\n" + indexed, "0,1,2,3,4\n" + CLEAN):
        with pytest.warns(UserWarning, match="headings"):
            assert read(tmp_path, text) == ROWS


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "#N/A", "about 1"])
def test_a_bad_cell_is_named_and_never_skipped(tmp_path, cell):
    with pytest.raises(ec.InputError, match="line 1, column 1"):
        read(tmp_path, cell + CLEAN[1:])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN[:-3], "line 3 has 4 cells"),
        ("0;1.000\n1;0\n", "thousands"),
        ("x,y,phase\n0,0,1\n1,0,2\n", "coordinates"),
        (CLEAN + "\n" + CLEAN, r"shape=\(5, 3, 2\) if they are slices"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(ec.InputError, match=message):
        read(tmp_path, text)


def test_slices_below_each_other(tmp_path):
    assert read(tmp_path, CLEAN + "\n" + CLEAN, shape=(5, 3, 2)) == [ROWS, ROWS]


def test_fractions_and_huge_labels_keep_their_values(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "0,5;1\n2;0,25\n"), [[0.5, 1], [2, 0.25]])
    assert read(tmp_path, f"{2**60 + 1},0\n0,0\n")[0][0] == 2**60 + 1
