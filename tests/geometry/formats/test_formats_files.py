"""What holds for every format: detection, limits, encodings, damage, and the public files."""

import csv
import gzip
import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import test_formats_geopdes
import test_formats_gismo
import test_formats_mfem
from part_files import g2_object, gismo_text, labels, measure, raw, read
from problems import REFERENCE, geopdes_text, needs_reference, wobbly

from sgmpi import InputError
from sgmpi.base import limits
from sgmpi.config import tomlfile
from sgmpi.geometry.formats.files import read_part

SAMPLES = {
    "geopdes": test_formats_geopdes.three()[0],
    "gismo": test_formats_gismo.three(test_formats_gismo.multipatch()),
    "gotools": 2 * g2_object(*raw(wobbly(2))),
    "mfem": test_formats_mfem.GLOBAL,
    "mfem patches": test_formats_mfem.LISTED,
    "mfem cubes": test_formats_mfem.two_cubes((1, 2, 0), (True, False, True), with_edges=False),
}
PIECES = [*"0123456789-+.,e\"'=#\n/<> \0é", "nan", "1e999", "1e-320", "1e29", "999999999", " 0 "]


@pytest.mark.parametrize(
    ("content", "name", "kind"),
    [
        ("ISO-10303-21;\nHEADER;\n", "part", "STEP"),
        (" " * 72 + "S      1\n", "part", "IGES"),
        ("solid part\nfacet normal 0 0 1\n", "part", "STL"),
        (bytes(84), "part.STL", "STL"),
        (b"3D Geometry File Format       70\0", "part", "Rhino"),
        ("$MeshFormat\n4.1 0 8\n", "part", "Gmsh"),
        ("# vtk DataFile Version 3.0\npart\n", "part", "VTK"),
        ('<?xml version="1.0"?>\n<VTKFile></VTKFile>', "part", "VTK"),
        ('{"shape": {}}', "part", "JSON"),
        (b"PK\x03\x04\0\0", "part.xml", "zip"),
        ("version https://git-lfs.github.com/spec/v1\n", "part.mat", "Git LFS"),
        (b"\x89HDF\r\n", "part.mat", "v7.3"),
        ("Dear reader,\n", "part", "no format that sgmpi knows"),
        (" \n", "part", "empty"),
        (gzip.compress(b"200 1 0 0", mtime=0)[:-9], "part.gz", "gzip.*cut short"),
    ],
)
def test_other_formats_are_named(content, name, kind):
    with pytest.raises(InputError, match=f"^{name}: is .*{kind}"):
        read(content, name)


def test_the_content_counts_before_the_name():
    assert len(read(SAMPLES["gotools"], "part.geo").patches) == 2


def test_the_size_limit_holds_also_after_unpacking():
    data = b" " * (limits.GEOMETRY_BYTES + 1)
    for content in (data, gzip.compress(data, 1)):
        with pytest.raises(InputError, match="limit of 128 MiB"):
            read(content)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
def test_a_code_page_gets_a_warning_only_outside_comments(encoding, caplog):
    def warned(reader, text):
        caplog.clear()
        Path("file").write_bytes(text.encode(encoding))
        reader(Path("file"))
        return "file: is not UTF-8" in caplog.text

    text = geopdes_text(wobbly(2))
    assert not warned(read_part, "# pièce\n" + text)
    assert not warned(read_part, "<!-- pièce -->" + gismo_text(wobbly(2)))
    assert not warned(tomlfile.read, 'name = "a" # "pièce"')
    assert warned(tomlfile.read, 'name = "#1 pièce"') == (encoding == "cp1252")
    assert warned(read_part, text + "BOUNDARY 1 entrée\n1\n1 1\n") == (encoding == "cp1252")
    assert labels(read_part(Path("file"))) == {1: ("entrée", [(1, 1)])}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_mangled_file_gives_a_sound_part_or_an_input_error(name):
    rng, accepted = random.Random(0), 0
    for _ in range(1000):
        text = SAMPLES[name]
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(["", *PIECES]) + text[at + rng.choice([0, 1, 1, 9]) :]
        with suppress(InputError):
            for patch in read(text).patches:
                assert np.isfinite(patch.control_points).all()
                assert patch.net.shape == (patch.dimension + 1, *(b.size for b in patch.bases))
            accepted += 1
    assert 0 < accepted < 1000


@needs_reference
def test_public_parts():
    with (REFERENCE / "parts" / "expected.tsv").open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            path = REFERENCE / "parts" / row["file"]
            if row["file"] == "nc3-nurbs.mesh":
                with pytest.raises(InputError, match="T-junction"):
                    read_part(path)
                continue
            part = read_part(path)
            assert len(part.patches) == int(row["patches"]), path
            assert measure(part) == pytest.approx(float(row["measure"]), rel=1e-8), path


@needs_reference
def test_public_patches():
    for path in (REFERENCE / "geometry").iterdir():
        if path.name == "geo_roof.txt":
            with pytest.raises(InputError, match="surface in 3D"):
                read_part(path)
        else:
            assert measure(read_part(path)) > 0
