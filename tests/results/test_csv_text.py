import csv
import io

import pytest

from sgmpi.results.csv_text import as_csv


def cells(text, separator=","):
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=separator))


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "name", ["a;=1+1", "a\t@b", "=1", " +1", 'a;"=1', "a\n-1", "a\r=1", "a; =1;=2", "a,=1"]
)
def test_text_never_starts_a_formula(name, separator):
    text = as_csv({"n": [1], name: [name], "last": [2]})
    found = [cell.lstrip() for row in cells(text, separator) for cell in row]
    assert not [cell for cell in found if cell.startswith(tuple("=+-@"))]


def test_numbers_and_harmless_text_come_back_unchanged():
    name = 'Wärme, "a"; b-c'
    header, first, second = cells(as_csv({name: [-1 / 3, None], "n": [-2, 3]}))
    assert header == [name, "n"]
    assert [float(first[0]), first[1], second] == [-1 / 3, "-2", ["", "3"]]
