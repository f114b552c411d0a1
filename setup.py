"""Compile the Cython sources in _ext/ to dualkosz_sparse._ext.*.

Environment switches:
    DUALKOSZ_BOUNDSCHECK=1  check every array access in the kernels
    DUALKOSZ_SANITIZE=1     build with AddressSanitizer and UBSan
"""

import os
import shutil
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

PACKAGE = "dualkosz_sparse._ext"
# Cython's memoryview support is compiled once, into this module.
SHARED_MODULE = f"{PACKAGE}._cyutility"
BOUNDSCHECK = os.environ.get("DUALKOSZ_BOUNDSCHECK") == "1"
SANITIZE = os.environ.get("DUALKOSZ_SANITIZE") == "1"
# Each variant has its own folder, so that none picks up another's objects.
VARIANTS = {"checked": BOUNDSCHECK, "sanitized": SANITIZE}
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

AVX2_PROBE = "#include <immintrin.h>\nint main(void) { return !__AVX2__; }\n"


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        has_avx2 = not msvc and self.builds_avx2()
        for extension in self.extensions:
            extension.extra_compile_args = [] if msvc else [*UNIX_FLAGS]
            extension.extra_link_args = SANITIZER_FLAGS * SANITIZE
            if has_avx2 and extension.name.endswith("_avx2"):
                extension.extra_compile_args += AVX2_FLAGS
            if SANITIZE:
                extension.extra_compile_args += [*SANITIZER_FLAGS, "-g"]
            if (SANITIZE or BOUNDSCHECK) and not msvc:  # far quicker to compile
                extension.extra_compile_args.append("-O1")
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def builds_avx2(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder) / "probe.c"
            source.write_text(AVX2_PROBE)
            try:
                self.compiler.compile(
                    [str(source)], output_dir=folder, extra_postargs=AVX2_FLAGS
                )
            except CompileError:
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
    cmdclass={"build_ext": BuildKernels},
    options={"build": {"build_base": str(BUILD)}},
)
