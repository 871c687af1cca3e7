"""A domain's patches, saved for other programs."""

from collections.abc import Iterable
from pathlib import Path

from sgmpi.base.errors import InputError
from sgmpi.geometry.joining.domain import Domain
from sgmpi.results import atomic


def write(path: Path, domain: Domain, inputs: Iterable[Path]) -> None:
    """None of the `inputs` is replaced."""
    from sgmpi.geometry.formats.gismo_writer import as_xml

    if path.suffix.lower() != ".xml":
        raise InputError(f"{path}: patches are saved in G+Smo's format; the name must end in .xml")
    atomic.check_writable(path, inputs)
    with atomic.replacing(path) as file:
        file.write(as_xml(domain))
