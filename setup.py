"""Compile the Cython sources in _ext/ to dualkosz_sparse._ext.*.

Environment switches:
    DUALKOSZ_BOUNDSCHECK=1  check every array access in the kernels
    DUALKOSZ_SANITIZE=1     build with AddressSanitizer and UBSan
    DUALKOSZ_PLAIN_LANES=1  also build the kernels in plain C, for the tests
"""

import os
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

PACKAGE = "dualkosz_sparse._ext"
# Cython's memoryview support is compiled once, into this module.
SHARED_MODULE = f"{PACKAGE}._cyutility"
BOUNDSCHECK = os.environ.get("DUALKOSZ_BOUNDSCHECK") == "1"
SANITIZE = os.environ.get("DUALKOSZ_SANITIZE") == "1"
# Each kind of build has its own folder, so that none picks up another's objects.
KINDS = {"checked": BOUNDSCHECK, "sanitized": SANITIZE}
BUILD = Path("build", "-".join(filter(KINDS.get, KINDS)) or "release")

# Python's own -fwrapv stops the compiler from simplifying index arithmetic. Fused
# multiply-adds would break the exact sums that the certificate rests on.
UNIX_FLAGS = ["-O3", "-g0", "-fno-wrapv", "-ffp-contract=off"]
SANITIZER_FLAGS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


class Variant(NamedTuple):
    flags: list[str]
    macro: str  # which the compiler then defines, if it can build this variant
    folder: str = ""  # of the kernels that gain by it, unless all do


# The vector kernels are built for the baseline, and again as NAME_VARIANT for each of
# these. dualkosz_sparse/_core/variants.py chooses among them at run time.
VARIANTS = {
    "avx2": Variant(["-mavx2", "-mfma"], "__AVX2__"),
    "avx512": Variant(["-mavx512f", "-mavx512vl", "-mfma"], "__AVX512VL__", "direct"),
}
if os.environ.get("DUALKOSZ_PLAIN_LANES") == "1":
    VARIANTS["plain"] = Variant(["-DDUALKOSZ_PLAIN_LANES"], "DUALKOSZ_PLAIN_LANES")
# Each with its source. The steps of a level are built for blocks of columns too.
VECTOR_KERNELS = {
    "direct/fronts": "fronts",
    "direct/substitution": "substitution",
    "solve/checked": "checked",
    "multilevel/steps": "steps",
    "multilevel/block_steps": "steps",
}

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": BOUNDSCHECK,
    "initializedcheck": BOUNDSCHECK,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        lacking = {name for name in VARIANTS if not self.can_build(VARIANTS[name])}
        self.extensions[:] = [
            e for e in self.extensions if variant_of(e) not in lacking
        ]
        for extension in self.extensions:
            extension.extra_compile_args = [] if msvc else [*UNIX_FLAGS]
            extension.extra_link_args = SANITIZER_FLAGS * SANITIZE
            if variant := VARIANTS.get(variant_of(extension)):
                extension.extra_compile_args += variant.flags
            if SANITIZE:
                extension.extra_compile_args += [*SANITIZER_FLAGS, "-g"]
            if (SANITIZE or BOUNDSCHECK) and not msvc:  # far quicker to compile
                extension.extra_compile_args.append("-O1")
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def can_build(self, variant: Variant) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder) / "probe.c"
            source.write_text(f"int main(void) {{ return !{variant.macro}; }}\n")
            try:
                self.compiler.compile(
                    [str(source)], output_dir=folder, extra_postargs=variant.flags
                )
            except CompileError:
                return False
        return True


def variant_of(extension: Extension) -> str:
    return extension.name.rpartition("_")[2]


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
    for name, original in VECTOR_KERNELS.items():
        source = (staged / name).with_name(f"{original}.pyx")
        variants = [v for v in VARIANTS if name.startswith(VARIANTS[v].folder)]
        for suffix in ("", *(f"_{variant}" for variant in variants)):
            if (copy := staged / f"{name}{suffix}.pyx") != source:
                sources.append(shutil.copy2(source, copy))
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
