"""The compiled parts. All metadata is in setup.cfg."""

import itertools
import os
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from glob import glob
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Plain C, loaded through ctypes: it needs no Python headers, and picks its instruction set when
# it runs. Where it cannot be built, sgmpi installs without it and uses NumPy.
kernels = Extension(
    "sgmpi.iga.kernels._kernels",
    ["sgmpi/iga/kernels/processor.c"],
    depends=sorted(glob("sgmpi/iga/kernels/*.[ch]")),
    extra_compile_args=["-O2", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-Wno-psabi"],
    optional=True,
    py_limited_api=True,
)
# The same kind. Without it, a signal waits until compiled code returns.
watchdog = Extension(
    "sgmpi.parallel._watchdog",
    ["sgmpi/parallel/watchdog.c"],
    extra_compile_args=["-g0", "-pthread"],
    extra_link_args=["-pthread"],
    optional=True,
    py_limited_api=True,
)


@contextmanager
def copying_stderr(copies: list[str]) -> Iterator[None]:
    """Append to a list what this process and its children write to standard error."""
    original = os.dup(2)
    with tempfile.TemporaryFile("w+", errors="replace") as file:
        os.dup2(file.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            file.seek(0)
            copies.append(file.read())
            sys.stderr.write(copies[-1])


class BuildVariants(build_ext):
    """Compiles kernels.c for each instruction set and precision, side by side.

    pip hides the failure of an optional extension. So the compiler's words are installed in its
    place, as NAME.failed, for `sgmpi doctor`.
    """

    def run(self) -> None:
        self._failures: dict[str, str] = {}
        super().run()
        for ext in self.extensions:
            folder = Path(self.get_ext_fullpath(ext.name)).parent
            record = folder / f"{ext.name.rpartition('.')[2]}.failed"
            record.unlink(missing_ok=True)
            if ext.name in self._failures:
                folder.mkdir(parents=True, exist_ok=True)
                record.write_text(self._failures[ext.name], encoding="utf-8")

    def build_extension(self, ext: Extension) -> None:
        said: list[str] = []
        try:
            with copying_stderr(said):
                self._build(ext)
        except Exception as error:
            self._failures[ext.name] = "".join([*said, f"{error}\n"])
            raise

    def _build(self, ext: Extension) -> None:
        if ext.name == kernels.name:
            variants = itertools.product("210", ("32", "64"))
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                ext.extra_objects = list(pool.map(self._compile, variants))
        super().build_extension(ext)

    def _compile(self, variant: tuple[str, str]) -> str:
        return self.compiler.compile(
            ["sgmpi/iga/kernels/kernels.c"],
            os.path.join(self.build_temp, *variant),
            list(zip(("VARIANT", "PRECISION"), variant, strict=True)),
            extra_postargs=kernels.extra_compile_args,
        )[0]


setup(
    ext_modules=[kernels, watchdog],
    cmdclass={"build_ext": BuildVariants},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
