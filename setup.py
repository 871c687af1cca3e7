"""The compiled kernels. All metadata is in setup.cfg."""

from setuptools import Extension, setup

# Plain C, loaded through ctypes: it needs no Python headers, and picks its instruction set when
# it runs. Where it cannot be built, sgmpi installs without it and uses NumPy.
kernels = Extension(
    "sgmpi.native._kernels",
    ["sgmpi/native/kernels.c"],
    depends=["sgmpi/native/operator.h"],
    extra_compile_args=["-O2", "-g0", "-ffp-contract=fast", "-Wno-psabi"],
    optional=True,
    py_limited_api=True,
)

setup(ext_modules=[kernels], options={"bdist_wheel": {"py_limited_api": "cp311"}})
