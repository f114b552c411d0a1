"""Compile the Cython sources in _ext/ to dualkosz_sparse._ext.*.

Environment switches:
    DUALKOSZ_BOUNDSCHECK=1     check every array access in the kernels
    DUALKOSZ_SANITIZE=address  build with AddressSanitizer and UBSan; or `thread`
    DUALKOSZ_PLAIN_LANES=1     also build the kernels in plain C, for the tests
"""

import gc
import multiprocessing
import os
import re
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
SANITIZERS = {"address": "address,undefined", "thread": "thread"}
SANITIZER = SANITIZERS.get(os.environ.get("DUALKOSZ_SANITIZE", ""))
# The generated C is the same for every compiler. Objects are kept apart.
BUILD = Path("build", "checked" if BOUNDSCHECK else "release")
OBJECTS = BUILD / re.sub(r"\W+", "-", f"{os.environ.get('CC', 'cc')} {SANITIZER or ''}")

# Python's own -fwrapv stops the compiler from simplifying index arithmetic. Fused
# multiply-adds would break the exact sums that the certificate rests on. Warnings
# would be about Cython's code, and not ours.
UNIX_FLAGS = ["-O3", "-g0", "-fno-wrapv", "-ffp-contract=off", "-w"]
# These passes take a quarter of GCC's time, and make no kernel faster.
GCC_FLAGS = [
    "-fno-gcse",
    "-fno-gcse-after-reload",
    "-fno-ipa-cp-clone",
    "-fno-schedule-insns2",
    "-fno-split-paths",
    "-fno-thread-jumps",
    "-fno-tree-partial-pre",
]
# Cython inlines its handling of Python objects at every use, which makes a third of
# the compiler's work. No inner loop touches one, so these edits turn that into calls.
OUT_OF_LINE = {
    r"static CYTHON_INLINE (?=[^\n(]*__Pyx_+(Py|Get|Set|\w+_MEMVIEW))": (
        "static NEVER_INLINE "
    ),
    r"(#define __Pyx_X?DECREF\(r\)) Py_X?DECREF\(r\)": r"\1 Py_DecRef((PyObject *)(r))",
}
MACROS = [("CYTHON_UNPACK_METHODS", "0")]


class Variant(NamedTuple):
    flags: list[str]
    msvc_flags: list[str]
    macro: str  # which the compiler then defines, if it can build this variant
    folder: str = ""  # of the kernels that gain by it, unless all do


# The vector kernels are built for the baseline, and again as NAME_VARIANT for each of
# these. dualkosz_sparse/_core/variants.py chooses among them at run time.
VARIANTS = {
    "avx2": Variant(["-mavx2", "-mfma"], ["/arch:AVX2"], "__AVX2__"),
    "avx512": Variant(
        ["-mavx512f", "-mavx512vl", "-mfma"], ["/arch:AVX512"], "__AVX512VL__", "direct"
    ),
}
if os.environ.get("DUALKOSZ_PLAIN_LANES") == "1":
    PLAIN = "DUALKOSZ_PLAIN_LANES"
    VARIANTS["plain"] = Variant([f"-D{PLAIN}"], [f"/D{PLAIN}"], PLAIN)
VECTOR_KERNELS = (
    "direct.fronts",
    "direct.substitution",
    "solve.checked",
    "multilevel.steps",
    "multilevel.block_steps",
)

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": BOUNDSCHECK,
    "initializedcheck": BOUNDSCHECK,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "freethreading_compatible": True,
}


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        common = [] if msvc else UNIX_FLAGS + GCC_FLAGS * self.is_gcc()
        never_inline = "__declspec(noinline)" if msvc else "__attribute__((noinline))"
        sanitizing = [f"-fsanitize={SANITIZER}", "-fno-sanitize-recover=all", "-g"]
        special = {"": []}
        for name, variant in VARIANTS.items():
            flags = variant.msvc_flags if msvc else variant.flags
            if self.compiles(f"int probe = {variant.macro};", flags):
                special[name] = flags
        self.extensions[:] = [e for e in self.extensions if variant_of(e) in special]
        for extension in self.extensions:
            extension.define_macros += [*MACROS, ("NEVER_INLINE", never_inline)]
            extension.extra_link_args = sanitizing * bool(SANITIZER)
            flags = common + special[variant_of(extension)] + extension.extra_link_args
            has_no_kernel = extension.name == SHARED_MODULE
            if (SANITIZER or BOUNDSCHECK or has_no_kernel) and not msvc:
                flags.append("-O1")  # far quicker to compile
            extension.extra_compile_args = flags
        # The longest jobs start first, so that no core idles at the end.
        self.extensions.sort(key=lambda each: -os.path.getsize(each.sources[0]))
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def is_gcc(self) -> bool:
        return not self.compiles("int probe = __clang__;", [])

    def compiles(self, text: str, flags: list[str]) -> bool:
        """A failure is an answer, so the compiler's complaint is not shown."""
        with tempfile.TemporaryDirectory() as folder, open(os.devnull, "w") as nowhere:
            source, shown = Path(folder) / "probe.c", os.dup(2)
            source.write_text(text + "\n", "utf-8")
            os.dup2(nowhere.fileno(), 2)
            try:
                self.compiler.compile([str(source)], folder, extra_postargs=flags)
            except CompileError:
                return False
            finally:
                os.dup2(shown, 2)
                os.close(shown)
        return True


def variant_of(extension: Extension) -> str:
    suffix = extension.name.rpartition("_")[2]
    return suffix if suffix in VARIANTS else ""


def generate_c() -> dict[str, Path]:
    """The C file of each module."""
    # Cython resolves cimports by folder, so the sources are staged under the
    # package path that they compile to.
    root = BUILD / "cython"
    staged = root.joinpath(*PACKAGE.split("."))
    shutil.copytree("_ext", staged, dirs_exist_ok=True)
    for folder in (staged.parent, staged, *(f.parent for f in staged.glob("*/*.pyx"))):
        if not (folder / "__init__.py").exists():
            (folder / "__init__.py").touch()
    sources = [staged / f.relative_to("_ext") for f in Path("_ext").glob("*/*.pyx")]
    # The steps of a level are built for blocks of columns too.
    steps = staged / "multilevel/steps.pyx"
    sources.append(shutil.copy2(steps, steps.with_stem("block_steps")))
    modules = [
        Extension(f"{PACKAGE}.{source.parent.name}.{source.stem}", [source.as_posix()])
        for source in sorted(sources)
    ]
    modules.append(Extension(SHARED_MODULE, [(staged / "_cyutility.c").as_posix()]))
    # Collections would take a third of Cython's time. Only a forked process inherits
    # this setting, and no other kind can be started from inside this file.
    gc.disable()
    can_fork = "fork" in multiprocessing.get_all_start_methods()
    if can_fork:
        multiprocessing.set_start_method("fork", force=True)
    generated = cythonize(
        modules,
        nthreads=(os.cpu_count() or 1) * can_fork,
        include_path=[str(root)],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED_MODULE,
    )
    gc.enable()
    return {module.name: Path(module.sources[0]) for module in generated}


def extension(name: str, generated: Path, suffix: str) -> Extension:
    """Variants of a module differ only in their flags and in their entry point."""
    text, stem = generated.read_text("utf-8"), generated.stem
    for pattern, replacement in OUT_OF_LINE.items():
        text = re.sub(pattern, replacement, text)
    text = re.sub(rf"\bPyInit_{stem}\b", f"PyInit_{stem}{suffix}", text)
    source = generated.with_stem(f"{stem}{suffix}-edited")
    if not source.exists() or source.read_text("utf-8") != text:
        source.write_text(text, "utf-8")
    headers = sorted(BUILD.glob("cython/*/*/*/*.h"))
    return Extension(
        name + suffix,
        [source.as_posix()],
        depends=[header.as_posix() for header in headers],
        include_dirs=sorted({header.parent.as_posix() for header in headers}),
        define_macros=[("DUALKOSZ_BLOCKS", None)] * stem.startswith("block_"),
    )


def extensions() -> list[Extension]:
    found = []
    for name, generated in generate_c().items():
        found.append(extension(name, generated, ""))
        if (kernel := name.removeprefix(f"{PACKAGE}.")) in VECTOR_KERNELS:
            suited = [v for v in VARIANTS if kernel.startswith(VARIANTS[v].folder)]
            found += [extension(name, generated, f"_{variant}") for variant in suited]
    return found


setup(
    ext_modules=extensions(),
    cmdclass={"build_ext": BuildKernels},
    options={"build": {"build_base": str(OBJECTS).rstrip("-")}},
)
