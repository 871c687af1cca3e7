"""The compiled parts. All metadata is in setup.cfg."""

import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from glob import glob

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


class BuildVariants(build_ext):
    """Compiles kernels.c for each instruction set and precision, side by side."""

    def build_extension(self, ext: Extension) -> None:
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
