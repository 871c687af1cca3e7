"""The compiled parts. All metadata is in setup.cfg."""

from setuptools import Extension, setup

# Plain C, loaded through ctypes: it needs no Python headers, and picks its instruction set when
# it runs. Where it cannot be built, sgmpi installs without it and uses NumPy.
kernels = Extension(
    "sgmpi.native._kernels",
    ["sgmpi/native/kernels.c", "sgmpi/native/single.c"],
    depends=[f"sgmpi/native/{name}.h" for name in ("vectors", "algebra", "operator")],
    extra_compile_args=["-O2", "-g0", "-ffp-contract=fast", "-Wno-psabi"],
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

setup(ext_modules=[kernels, watchdog], options={"bdist_wheel": {"py_limited_api": "cp311"}})
