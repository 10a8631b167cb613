"""The Cython extensions. Everything else is in pyproject.toml."""

import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}
# Without errno, sqrt compiles to one instruction; NaN and infinity keep their meaning.
# Without contraction, ARM does not fuse a product with a sum, and so rounds as x86 does.
# Without traps, a choice between two numbers needs no branch; the numbers are the same.
MATH = ["-fno-math-errno", "-ffp-contract=off", "-fno-trapping-math"]
FLAGS = [] if sys.platform == "win32" else ["-O3", "-g0", *MATH]
# Unless libm is named, exp and log bind to glibc's slower versions for old programs.
LIBRARIES = [] if sys.platform == "win32" else ["m"]

extensions = [
    Extension(
        f"skprob._kernels.{source.stem}",
        [source.as_posix()],
        include_dirs=["skprob/_kernels"],
        depends=sorted(header.as_posix() for header in source.parent.glob("*.h")),
        extra_compile_args=FLAGS,
        libraries=LIBRARIES,
    )
    for source in sorted(Path("skprob/_kernels").glob("*.pyx"))
]
setup(ext_modules=cythonize(extensions, compiler_directives=DIRECTIVES, build_dir="build/c"))
