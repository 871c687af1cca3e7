import pytest
from part_files import assert_same, labels, pairs, read
from problems import geopdes_text, wobbly

from sgmpi import InputError
from sgmpi.base import limits

RECORDS = """INTERFACE 1
1 2
2 1
{flags}
SUBDOMAIN 1
2
SUBDOMAIN 2
1 3
BOUNDARY 1 (inlet)
1
1 1
outer wall
2
2 3
3 4
"""


def three(dimension=2, header="{d} {d} 3 1 2", names=True, records=RECORDS):
    patches = [wobbly(dimension, seed) for seed in range(3)]
    text = header.format(d=dimension) + "\n"
    for patch in patches:
        text += geopdes_text(patch, "-").split("\n", 1 if names else 2)[-1]
    return text + records.format(flags="-1" if dimension == 2 else "1 -1 1"), patches


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    "header",
    [
        None,
        "{d} {d}",
        "{d} 1",
        "# nurbs geometry v.0.6\n{d} 1",
        "# nurbs mesh v.0.7\n{d} 1 0 1",
        "# bracket, v0.3\n{d} {d} 1 0 1",
        "# bracket, v0.3\n{d} {d} 1",
        "# bracket, v2.3\n{d} 1",
    ],
)
def test_headers(dimension, header):
    patch = wobbly(dimension)
    text = geopdes_text(patch, header and header.format(d=dimension))
    assert_same(read(text), patch)
    assert_same(read(text.replace("PATCH 1\n", "") + "SUBDOMAIN 1\n1\n"), patch)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("names", [False, True])
@pytest.mark.parametrize(
    "header",
    [
        "{d} {d} 3 1 2",
        "{d} 3 1 2",
        "# nurbs mesh v.0.7\n{d} 3 1 2",
        "{d} 3 1",
        "#nurbs mesh v.2.1\n{d} 3 1",
    ],
)
def test_several_patches(dimension, header, names):
    text, patches = three(dimension, header, names)
    part = read(text)
    assert_same(part, *patches)
    assert labels(part) == {1: ("inlet", [(1, 1)]), 2: ("outer wall", [(2, 3), (3, 4)])}
    assert part.subdomains == {1: (1,), 2: (0, 2)}
    assert [pairs(pair) for pair in part.interfaces] == [[(1, 2), (2, 1)]]


def test_records_are_told_by_the_header_where_their_titles_are_free():
    text = three()[0]
    part = read(text.replace("INTERFACE", "joint").replace("SUBDOMAIN", "steel"))
    assert (part.subdomains, labels(part)) == (read(text).subdomains, labels(read(text)))


def test_a_title_with_another_number_gets_a_warning(caplog):
    assert list(labels(read(three()[0].replace("BOUNDARY 1", "BOUNDARY 7")))) == [1, 2]
    assert "'BOUNDARY 7 (inlet)' is boundary 1" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_text_as_people_save_it(encoding):
    text = "# pièce\n" + geopdes_text(wobbly(2)).replace("0.400000000000000", "4.0D-1")
    assert_same(read(text.replace(" ", "\t").replace("\n", "\r\n\r\n").encode(encoding)), wobbly(2))


def test_knots_without_their_ends():
    lines = geopdes_text(wobbly(2)).split("\n")
    lines[5:7] = (" ".join(line.split()[1:-1]) for line in lines[5:7])
    assert_same(read("\n".join(lines)), wobbly(2))


@pytest.mark.parametrize(
    "text",
    [geopdes_text(wobbly(2)), three()[0].partition(" 3\nBOUNDARY")[0]],
    ids=["one", "three"],
)
def test_no_truncation_goes_unnoticed(text):
    for length in range(len(text) - 1):
        with pytest.raises(InputError, match=r"part\.txt"):
            read(text[:length])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2 2 3 1 2", "2 2 2 1 2", "line 18: more data"),
        ("2 2 3 1 2", "2 2 4 1 2", "patch 4: line"),
        ("2 2 3 1 2", f"2 2 {limits.PATCHES + 1} 1 2", "limit"),
        ("2 2 3 1 2", "7 2 3 1 2", "header"),
        ("0.400000000000000", "0,4", "line 5.*comma"),
        ("0.400000000000000", "1.4", "patch 1: direction 1.*ascending"),
        ("\n3 4\n", "\n4 4\n", "boundary 2: there is no patch 4"),
        ("\n3 4\n", "\n3 5\n", "no side 5"),
        ("\n3 4\n", "\n", "cut short"),
        ("\n1 3\n", "\n0 3\n", "subdomain 2: there is no patch 0"),
    ],
)
def test_refusals_name_the_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(three()[0].replace(old, new))
