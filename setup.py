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
import subprocess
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
KERNELS = {
    f"{PACKAGE}.{source.parent.name}.{source.stem}": source
    for source in sorted(Path("_ext").glob("*/*.pyx"))
}
# The steps of a level are built for blocks of columns too, and both for float32.
STEPS_MACROS = {
    f"{PACKAGE}.multilevel.block_steps": ["DUALKOSZ_BLOCKS"],
    f"{PACKAGE}.multilevel.steps32": ["DUALKOSZ_FLOAT32"],
    f"{PACKAGE}.multilevel.block_steps32": ["DUALKOSZ_BLOCKS", "DUALKOSZ_FLOAT32"],
}
KERNELS |= dict.fromkeys(STEPS_MACROS, Path("_ext/multilevel/steps.pyx"))
BOUNDSCHECK = os.environ.get("DUALKOSZ_BOUNDSCHECK") == "1"
SANITIZERS = {"address": "address,undefined", "thread": "thread"}
SANITIZER = SANITIZERS.get(os.environ.get("DUALKOSZ_SANITIZE", ""))
# The generated C is the same for every compiler. Objects are kept apart.
BUILD = Path("build", "checked" if BOUNDSCHECK else "release")
OBJECTS = BUILD / re.sub(r"\W+", "-", f"{os.environ.get('CC', 'cc')} {SANITIZER or ''}")

# Python's own -fwrapv stops the compiler from simplifying index arithmetic. Fused
# multiply-adds would break the exact sums that the certificate rests on. Warnings
# would be about Cython's code, and not ours.
UNIX_FLAGS = ["-O3", "-g0", "-fno-wrapv", "-ffp-contract=off", "-w", "-pipe"]
# Cython inlines its handling of Python objects at every use, which makes a third of
# the compiler's work. No inner loop touches one, so these edits turn that into calls.
OUT_OF_LINE = {
    r"static CYTHON_INLINE (?=[^\n(]*__Pyx_+(Py|Get|Set|\w+_MEMVIEW))": (
        "static NEVER_INLINE "
    ),
    # A tile stays in registers only if the steps' own helpers are inlined too.
    r"static CYTHON_INLINE (?=[\w ]+\*?__pyx_f_\w+steps(32)?_)": "ALWAYS_INLINE ",
    r"(#define __Pyx_X?DECREF\(r\)) Py_X?DECREF\(r\)": r"\1 Py_DecRef((PyObject *)(r))",
}
# Most of a module is code that imports it, unpacks arguments or supports types. GCC
# can be told to spend less time on those parts.
LESS_OPTIMISED = {
    r"/\* #### Code section: (module_exttypes|utility_code_def) #": (
        r'#pragma GCC optimize("Og")\n\g<0>'
    ),
    r"/\* #### Code section: init_module #": r'#pragma GCC optimize("O0")\n\g<0>',
    r"\n(static (PyObject \*|int )__pyx_pw_)": r'\n__attribute__((optimize("Og"))) \1',
}
MACROS = [
    ("CYTHON_UNPACK_METHODS", "0"),
    ("CYTHON_USE_PYLONG_INTERNALS", "0"),
    ("CYTHON_COMPRESS_STRINGS", "0"),
]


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
    *(name.removeprefix(f"{PACKAGE}.") for name in STEPS_MACROS),
)

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": BOUNDSCHECK,
    "initializedcheck": BOUNDSCHECK,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
    "emit_code_comments": False,
    "freethreading_compatible": True,
}


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        gcc = not msvc and not self.compiles("int probe = __clang__;", [])
        common = [] if msvc else [*UNIX_FLAGS]
        never_inline = "__declspec(noinline)" if msvc else "__attribute__((noinline))"
        sanitizing = [f"-fsanitize={SANITIZER}", "-fno-sanitize-recover=all", "-g"]
        special = {"": []}
        for name, variant in VARIANTS.items():
            flags = variant.msvc_flags if msvc else variant.flags
            if self.compiles(f"int probe = {variant.macro};", flags):
                special[name] = flags
        self.extensions[:] = [e for e in self.extensions if variant_of(e) in special]
        self.give_sources(gcc)
        common += self.precompile_python_header(common) if gcc else []
        for extension in self.extensions:
            extension.define_macros += [*MACROS, ("NEVER_INLINE", never_inline)]
            extension.extra_link_args = sanitizing * bool(SANITIZER)
            flags = common + special[variant_of(extension)] + extension.extra_link_args
            if (SANITIZER or BOUNDSCHECK) and not msvc:
                flags.append("-O1")  # far quicker to compile
            extension.extra_compile_args = flags
        # The longest jobs start first, so that no core idles at the end.
        self.extensions.sort(key=lambda each: -os.path.getsize(each.sources[0]))
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def give_sources(self, gcc: bool) -> None:
        generated, headers = generate_c(), sorted(BUILD.glob("cython/*/*/*/*.h"))
        for extension in self.extensions:
            variant = variant_of(extension)
            module = extension.name.removesuffix(f"_{variant}")
            # The shared module checks each array that a kernel is given.
            is_relaxed = gcc and module != SHARED_MODULE
            edits = OUT_OF_LINE | (LESS_OPTIMISED if is_relaxed else {})
            extension.sources = [write_edited(generated[module], variant, edits)]
            extension.depends = [header.as_posix() for header in headers]
            extension.include_dirs = sorted({h.parent.as_posix() for h in headers})
            extension.define_macros += [(m, None) for m in STEPS_MACROS.get(module, [])]

    def precompile_python_header(self, flags: list[str]) -> list[str]:
        """GCC then reads Python.h once. Returns the flags that use the result."""
        header = Path(self.build_temp, "precompiled.h")
        header.parent.mkdir(parents=True, exist_ok=True)
        header.write_text("#define PY_SSIZE_T_CLEAN\n#include <Python.h>\n", "utf-8")
        folders = [f"-I{folder}" for folder in self.compiler.include_dirs]
        command = [*self.compiler.compiler_so, *flags, *folders, str(header)]
        has_failed = subprocess.call([*command, "-o", f"{header}.gch", "-c"])
        return [] if has_failed else ["-include", str(header)]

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
    for header in staged.glob("*/*.pxd"):  # one that was deleted would still be read
        if not Path("_ext", header.relative_to(staged)).exists():
            header.unlink()
    for folder in (staged.parent, staged, *(f.parent for f in staged.glob("*/*.pyx"))):
        if not (folder / "__init__.py").exists():
            (folder / "__init__.py").touch()
    modules = [Extension(SHARED_MODULE, [(staged / "_cyutility.c").as_posix()])]
    for name, source in KERNELS.items():
        copy = shutil.copy2(source, root.joinpath(*name.split(".")).with_suffix(".pyx"))
        modules.append(Extension(name, [copy.as_posix()]))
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


def write_edited(generated: Path, variant: str, edits: dict[str, str]) -> str:
    """Variants of a module differ only in their flags and in their entry point."""
    text, stem = generated.read_text("utf-8"), generated.stem
    for pattern, replacement in edits.items():
        text = re.sub(pattern, replacement, text)
    name = f"{stem}_{variant}" if variant else stem
    text = text.replace(f"PyInit_{stem}", f"PyInit_{name}")
    source = generated.with_stem(f"{name}-edited")
    if not source.exists() or source.read_text("utf-8") != text:
        source.write_text(text, "utf-8")
    return source.as_posix()


def extensions() -> list[Extension]:
    """They get their sources once they are built. pip runs this file three times."""
    names = [SHARED_MODULE, *KERNELS]
    for kernel in VECTOR_KERNELS:
        suited = [v for v in VARIANTS if kernel.startswith(VARIANTS[v].folder)]
        names += [f"{PACKAGE}.{kernel}_{variant}" for variant in suited]
    return [Extension(name, []) for name in names]


setup(
    ext_modules=extensions(),
    cmdclass={"build_ext": BuildKernels},
    options={"build": {"build_base": str(OBJECTS).rstrip("-")}},
)
