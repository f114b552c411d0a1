"""Install from an sdist, a wheel and a git URL, and solve outside the checkout.

`make test-install` runs this.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
SOLVE = """
import sys
import numpy as np
import dualkosz_sparse

assert dualkosz_sparse.__file__.startswith(sys.argv[1]), dualkosz_sparse.__file__
A = dualkosz_sparse.gallery.generate("grid2d-random", 40_000)
b = dualkosz_sparse.gallery.right_hand_side(A)
x = dualkosz_sparse.dualkosz_solve(A, b, rtol=1e-9, workers=2)
residual = np.linalg.norm(b - A @ x) / np.linalg.norm(b)
assert residual <= 1e-8, residual
print(f"{sys.argv[1]}: residual {residual:.1e}")
"""


def python(*arguments, cwd, **environment):
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=cwd, env=os.environ | environment, check=True)


def install_and_solve(title, source, folder):
    site = folder / title
    install = ["-m", "pip", "install", "-q", "--no-deps", "--no-cache-dir"]
    python(*install, "--target", site, source, cwd=folder)
    top_level = {path.name.partition("-")[0] for path in site.iterdir()}
    assert top_level - {"bin", "Scripts"} == {"dualkosz_sparse"}, top_level
    assert (site / "dualkosz_sparse" / "_ext/core/graph.pyi").exists()
    python("-c", SOLVE, site, cwd=folder, PYTHONPATH=str(site))


def from_files(folder, pool):
    def run(module, arguments):
        command = [sys.executable, "-m", module, *arguments]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    run("build", ["--sdist", "--outdir", folder, PROJECT])
    sdist = next(folder.glob("*.tar.gz"))
    from_sdist = pool.submit(install_and_solve, "sdist", sdist, folder)
    run("pip", ["wheel", "-q", "--no-deps", "--no-cache-dir", "-w", folder, sdist])
    install_and_solve("wheel", next(folder.glob("*.whl")), folder)
    from_sdist.result()


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ThreadPoolExecutor() as pool:  # much of a build runs on one core
            url = f"git+{PROJECT.as_uri()}"
            from_git = pool.submit(install_and_solve, "git", url, folder)
            from_files(folder, pool)
            from_git.result()


if __name__ == "__main__":
    main()
