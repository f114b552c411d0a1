"""Compile the Cython sources in _ext/ to dualkosz_sparse._ext.*.

Environment switches:
    DUALKOSZ_OPENMP=0       build without threads even where OpenMP works
    DUALKOSZ_BOUNDSCHECK=1  check every array access in the kernels
    DUALKOSZ_SANITIZE=1     build with AddressSanitizer and UBSan
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

PACKAGE = "dualkosz_sparse._ext"
# Cython's memoryview support is compiled once, into this module.
SHARED_MODULE = f"{PACKAGE}._cyutility"
BOUNDSCHECK = os.environ.get("DUALKOSZ_BOUNDSCHECK") == "1"
OPENMP = os.environ.get("DUALKOSZ_OPENMP") != "0"
SANITIZE = os.environ.get("DUALKOSZ_SANITIZE") == "1"
# Each variant has its own folder, so that none picks up another's objects.
VARIANTS = {"checked": BOUNDSCHECK, "sanitized": SANITIZE, "serial": not OPENMP}
BUILD = Path("build", "-".join(filter(VARIANTS.get, VARIANTS)) or "release")

# Python's own -fwrapv stops the compiler from simplifying index arithmetic. Fused
# multiply-adds would break the exact sums that the certificate rests on.
UNIX_FLAGS = ["-O3", "-g0", "-fno-wrapv", "-ffp-contract=off"]
AVX2_FLAGS = ["-mavx2", "-mfma"]
SANITIZER_FLAGS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# Dense kernels are also compiled with AVX2, which is chosen at run time, and the
# smoother for blocks of right-hand sides too.
COPIES = {
    "direct/fronts.pyx": ["fronts_avx2"],
    "direct/substitution.pyx": ["substitution_avx2"],
    "solve/checked.pyx": ["checked_avx2"],
    "multilevel/smoother.pyx": [
        "smoother_avx2",
        "block_smoother",
        "block_smoother_avx2",
    ],
}

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": BOUNDSCHECK,
    "initializedcheck": BOUNDSCHECK,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}

OPENMP_PROBE = """
#include <omp.h>
int probe(void) {
    int total = 0;
#pragma omp parallel reduction(+:total)
    total += omp_get_thread_num();
    return total;
}
int main(void) { return probe() < 0; }
"""
AVX2_PROBE = "#include <immintrin.h>\nint main(void) { return !__AVX2__; }\n"


class BuildWithOpenMP(build_ext):
    """Adds the first set of OpenMP flags that compiles and links, if any does."""

    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        compile_flags, link_flags = self.openmp_flags(msvc)
        has_avx2 = not msvc and self.builds_probe(AVX2_PROBE, AVX2_FLAGS, [])
        for extension in self.extensions:
            extension.extra_compile_args = compile_flags + ([] if msvc else UNIX_FLAGS)
            extension.extra_link_args = link_flags + SANITIZER_FLAGS * SANITIZE
            if has_avx2 and extension.name.endswith("_avx2"):
                extension.extra_compile_args += AVX2_FLAGS
            if SANITIZE:
                extension.extra_compile_args += [*SANITIZER_FLAGS, "-g"]
            if (SANITIZE or BOUNDSCHECK) and not msvc:  # far quicker to compile
                extension.extra_compile_args.append("-O1")
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def openmp_flags(self, msvc: bool) -> tuple[list[str], list[str]]:
        candidates = [(["/openmp"], [])] if msvc else [(["-fopenmp"], ["-fopenmp"])]
        if sys.platform == "darwin":
            candidates.append((["-Xpreprocessor", "-fopenmp"], ["-lomp"]))
        for flags in candidates if OPENMP else []:
            if self.builds_probe(OPENMP_PROBE, *flags):
                return flags
        print("Building without OpenMP: the solver will use one thread.")
        return [], []

    def builds_probe(
        self, text: str, compile_flags: list[str], link_flags: list[str]
    ) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder) / "probe.c"
            source.write_text(text)
            try:
                objects = self.compiler.compile(
                    [str(source)], output_dir=folder, extra_postargs=compile_flags
                )
                self.compiler.link_executable(
                    objects, "probe", output_dir=folder, extra_postargs=link_flags
                )
            except (CompileError, LinkError):
                return False
        return True


def extensions() -> list[Extension]:
    # Cython resolves cimports by folder, so the sources are staged under the
    # package path that they compile to.
    root = BUILD / "cython"
    staged = root.joinpath(*PACKAGE.split("."))
    shutil.copytree("_ext", staged, dirs_exist_ok=True)
    for folder in (staged.parent, staged, *(f.parent for f in staged.glob("*/*.pyx"))):
        if not (folder / "__init__.py").exists():
            (folder / "__init__.py").touch()
    sources = [staged / f.relative_to("_ext") for f in Path("_ext").glob("*/*.pyx")]
    for original, copies in COPIES.items():
        source = staged / original
        sources += [shutil.copy2(source, source.with_stem(name)) for name in copies]
    headers = sorted(staged.glob("*/*.h"))
    modules = [
        Extension(
            f"{PACKAGE}.{source.parent.name}.{source.stem}",
            [source.as_posix()],
            depends=[header.as_posix() for header in headers],
            include_dirs=sorted({header.parent.as_posix() for header in headers}),
            define_macros=[("DUALKOSZ_BLOCKS", None)] * ("block_" in source.stem),
        )
        for source in sorted(sources)
    ]
    modules.append(Extension(SHARED_MODULE, [(staged / "_cyutility.c").as_posix()]))
    return cythonize(
        modules,
        include_path=[str(root)],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED_MODULE,
    )


setup(
    ext_modules=extensions(),
    cmdclass={"build_ext": BuildWithOpenMP},
    options={"build": {"build_base": str(BUILD)}},
)
