"""The matrices that the benchmarks run on."""

import argparse
import fnmatch
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from dualkosz_sparse import gallery

Loader = Callable[[], sp.csr_array]
# A clique star's nonzeros grow as vertices ** 1.5, so it is sized by nonzeros.
CLIQUE_STAR_NONZEROS_PER_VERTEX = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--size",
        type=int,
        default=250_000,
        help="gallery vertices; 0 skips the gallery",
    )
    parser.add_argument(
        "--folder", type=Path, action="append", default=[], help="add its .npz matrices"
    )
    parser.add_argument(
        "--directed", action="store_true", help="take the gallery's directed families"
    )
    parser.add_argument("--only", default="*", help="names to run, as a shell pattern")


def families(directed: bool, general: bool = False) -> list[str]:
    if directed or general:
        return gallery.names(directed=directed, general=general)[len(gallery.names()) :]
    return gallery.names(negative_weights=True)


def select(arguments: argparse.Namespace) -> dict[str, Loader]:
    loaders: dict[str, Loader] = {}
    for name in families(arguments.directed) if arguments.size else []:
        loaders[name] = partial(gallery.generate, name, vertices(name, arguments.size))
    for folder in arguments.folder:
        files = sorted(folder.glob("*.npz"))
        if not files:
            raise SystemExit(f"{folder} holds no .npz files")
        loaders.update({file.stem: partial(load, file) for file in files})
    return {name: loaders[name] for name in fnmatch.filter(loaders, arguments.only)}


def vertices(name: str, size: int) -> int:
    if name == "clique-star":
        return round((CLIQUE_STAR_NONZEROS_PER_VERTEX * size) ** (2 / 3) / 2 ** (1 / 3))
    return size


def load(file: Path) -> sp.csr_array:
    return sp.csr_array(sp.load_npz(file), dtype=np.float64)
