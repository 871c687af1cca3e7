"""Writing the nets and knots of thousands of patches, as nested HDF5 groups of small arrays.

h5py's low level takes a third of the time for each. And patches share most of their knots: what
equals something written before becomes a link to that, which is quicker still.
"""

from collections.abc import Hashable, Mapping
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.splines import Basis

Tree: TypeAlias = "Mapping[Any, Tree] | Basis | Array"
"""A mapping becomes a group. A basis becomes its knots, with the attribute `degree`."""


class _Node(NamedTuple):
    number: int
    """The same for trees that are equal."""
    tree: Tree
    members: dict[bytes, "_Node"]


class TreeWriter:
    def __init__(self, file: Any) -> None:
        import h5py

        self._h5py, self._root = h5py, file["/"].id
        self._numbers: dict[Hashable, int] = {}
        self._paths: dict[int, bytes] = {}
        self._space = cache(h5py.h5s.create_simple)
        self._for_groups = h5py.h5p.create(h5py.h5p.GROUP_CREATE)
        # Such a group holds a few links itself, without a B-tree and a heap.
        self._for_groups.set_link_creation_order(
            h5py.h5p.CRT_ORDER_TRACKED | h5py.h5p.CRT_ORDER_INDEXED
        )
        self._for_datasets = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        for properties in self._for_groups, self._for_datasets:
            properties.set_obj_track_times(False)

    def write(self, name: str, tree: Tree) -> None:
        """As a member of the file's root."""
        self._write(self._root, b"", name.encode(), self._numbered(tree))

    def _numbered(self, tree: Tree) -> _Node:
        members: dict[bytes, _Node] = {}
        content: Hashable
        if isinstance(tree, np.ndarray):
            content = tree.shape, tree.tobytes()
        elif isinstance(tree, Basis):
            content = tree.degree, tree.knots.tobytes()
        else:
            members = {str(key).encode(): self._numbered(each) for key, each in tree.items()}
            content = tuple((name, each.number) for name, each in members.items())
        return _Node(self._numbers.setdefault(content, len(self._numbers)), tree, members)

    def _write(self, parent: Any, folder: bytes, name: bytes, node: _Node) -> None:
        h5py, path, tree = self._h5py, folder + b"/" + name, node.tree
        if (earlier := self._paths.setdefault(node.number, path)) != path:
            parent.links.create_hard(name, self._root, earlier)
        elif isinstance(tree, np.ndarray):
            self._dataset(parent, name, tree)
        elif isinstance(tree, Basis):
            dataset, integer = self._dataset(parent, name, tree.knots), h5py.h5t.NATIVE_INT64
            degree = h5py.h5a.create(dataset, b"degree", integer, self._space(()))
            degree.write(np.array(tree.degree, np.int64), integer)
        else:
            group = h5py.h5g.create(parent, name, gcpl=self._for_groups)
            for key, member in node.members.items():
                self._write(group, path, key, member)

    def _dataset(self, parent: Any, name: bytes, values: Array) -> Any:
        space, double = self._space(values.shape), self._h5py.h5t.NATIVE_DOUBLE
        dataset = self._h5py.h5d.create(parent, name, double, space, self._for_datasets)
        dataset.write(space, space, np.ascontiguousarray(values, float), double)
        return dataset
