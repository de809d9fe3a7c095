"""Compile the solvers, and ship data/ inside the package."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# Bounds checks and AddressSanitizer, for `make sanitize`.
CHECKED = os.environ.get("PENREG_CHECKED") == "1"

# The plain C that MSVC gets, for `make portable`.
PORTABLE = os.environ.get("PENREG_PORTABLE") == "1"

# These let gcc and clang vectorize loops that choose between values, and the sums that are marked in kernels.h.
vector_flags = ["-ftree-vectorize", "-fno-trapping-math", "-fopenmp-simd"]
portable_flags = ["-DPENREG_PORTABLE", "-Werror=vla", "-Werror=pointer-arith"]
unix_flags = ["-O2", "-g0", "-Wno-unused-function", *(portable_flags if PORTABLE else vector_flags)]
compile_flags = ["/utf-8"] if sys.platform == "win32" else unix_flags  # the comments hold Greek letters
sanitizer_flags = ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []

# Cython writes its support for arrays into this one module, and not into each, which halves the time to build.
SHARED = Path("penreg/_compiled/shared.c")
KERNELS = Path("penreg/_compiled/kernels.h")


def module_name(source: Path) -> str:
    return ".".join(source.with_suffix("").parts)


extensions = [
    Extension(
        module_name(source),
        [source.as_posix()],
        include_dirs=[KERNELS.parent.as_posix()],
        depends=[KERNELS.as_posix()],
        extra_compile_args=compile_flags + sanitizer_flags,
        extra_link_args=sanitizer_flags,
    )
    for source in [*sorted(Path("penreg").rglob("*.pyx")), SHARED]
]

setup(
    packages=[*find_packages(include=["penreg", "penreg.*"]), "penreg.data"],
    package_dir={"penreg.data": "data"},
    package_data={"": ["py.typed", "*.pyx", "*.pxd", "*.h"], "penreg.data": ["*"]},
    include_package_data=False,
    ext_modules=cythonize(
        extensions,
        shared_utility_qualified_name=module_name(SHARED),
        quiet=True,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
