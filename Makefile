PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# The tests run every variant of the kernels, and so need the one in plain C built.
export DUALKOSZ_PLAIN_LANES := 1
SOURCES := pyproject.toml setup.py $(wildcard _ext/*/*)
# Test processes share the cores, and the reference solvers' BLAS spins while it waits.
SHARING := OPENBLAS_NUM_THREADS=1
IN_PARALLEL := -m pytest -n auto --maxprocesses 4
PYTEST := $(SHARING) "$(CURDIR)/$(BIN)/python" $(IN_PARALLEL)
CORE_TESTS := "$(CURDIR)/tests" \
	$(patsubst %,--ignore "$(CURDIR)/tests/%",mpi test_docs.py api/test_pipelines.py)
POOL_TESTS := "$(CURDIR)/tests/core/test_threads.py"
QUICK_TESTS := $(patsubst %,"$(CURDIR)/tests/%",core/test_variants.py api/test_solve.py \
	multilevel/test_kernels.py multilevel/test_float32.py \
	solve/test_certificate.py solve/test_small.py)
# QEMU is up to a hundred times slower, so it runs only the tests of the compiled code,
# without the largest. It ignores limits on memory, and has threads of its own.
EMULATED_TESTS := $(QUICK_TESTS) $(POOL_TESTS) $(patsubst %,"$(CURDIR)/tests/%",direct \
	directed/test_directed_cycle.py directed/test_directed_factor.py \
	multilevel/test_update.py paper/test_cut_sweep.py solve/test_small_entries.py) \
	-k "not (fork or environment or out_of_memory or million or large or family_converges)"
# What runs on other systems. QUICK=1 takes only the tests of the kernels and the basics.
TESTS = $(if $(QUICK),$(QUICK_TESTS),$(CORE_TESTS))
test-arm test-no-avx: TESTS = $(if $(QUICK),$(QUICK_TESTS),$(EMULATED_TESTS))
MPI_SITE := build/mpi-site$(if $(DUALKOSZ_BOUNDSCHECK),-checked)
WITH_PETSC := PYTHONPATH="$(CURDIR)/$(MPI_SITE)" "$(CURDIR)/tests/mpi/with-petsc"

.PHONY: demo test test-mpi test-oldest test-newest test-checked test-sanitized \
	test-clang test-arm test-no-avx test-baseline test-windows test-free-threaded \
	test-races test-install test-packages lint api docs bench bench-packages bench-mpi clean

demo: $(VENV)/.built
	$(BIN)/dualkosz compare grid3d-random --plot build/demo.png
	@echo "The picture is build/demo.png"

test: $(VENV)/.built
	$(PYTEST)

# These three leave the checkout, so that its own build is not the one imported.
test-mpi: $(MPI_SITE)/.built
	cd $(MPI_SITE) && $(SHARING) $(WITH_PETSC) python -m pytest ../../tests/mpi

test-oldest: $(MPI_SITE)/.built
	cd $(MPI_SITE) && $(SHARING) $(WITH_PETSC) python $(IN_PARALLEL) $(CORE_TESTS)

test-newest:
	rm -rf build/newest-site
	tests/with-newest python -m pip install -q --no-deps --target build/newest-site .
	cd build/newest-site && $(SHARING) PYTHONPATH="$$PWD" ../../tests/with-newest \
		python $(IN_PARALLEL) $(CORE_TESTS)

# The tests that work the kernels hardest, with every array access checked.
test-checked: $(VENV)/.built
	rm -rf build/checked-site
	DUALKOSZ_BOUNDSCHECK=1 $(BIN)/pip install -q --no-deps --target build/checked-site .
	cd build/checked-site && DUALKOSZ_BOUNDSCHECK=1 $(PYTEST) ../../tests \
		-k "not test_pipelines and not test_relatives"

# Python is not built with the sanitizer, so its runtime is loaded first. CPython
# frees little at exit, so leaks are left to benchmarks/limits.py.
test-sanitized: $(VENV)/.built
	rm -rf build/sanitized-site
	DUALKOSZ_SANITIZE=address $(BIN)/pip install -q --no-deps --target build/sanitized-site .
	cd build/sanitized-site && ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(cc -print-file-name=libasan.so) $$(cc -print-file-name=libstdc++.so)" \
		$(PYTEST) --capture=sys ../../tests

# The same tests on other systems. Each installs what it needs.
test-clang: $(VENV)/.built
	tests/systems/install clang
	rm -rf build/clang-site
	CC=clang LDSHARED="clang -shared" \
		$(BIN)/pip install -q --no-deps --target build/clang-site .
	cd build/clang-site && PYTHONPATH="$$PWD" $(PYTEST) $(TESTS)

test-arm test-no-avx test-windows test-free-threaded: test-%:
	$(SHARING) tests/systems/$* $(IN_PARALLEL) $(TESTS)
test-no-avx: $(VENV)/.built

# All the core tests at full speed, on the kernels that a processor without AVX gets.
test-baseline: $(VENV)/.built
	DUALKOSZ_KERNELS=baseline $(PYTEST) $(TESTS)

# The thread pool under ThreadSanitizer, which cannot follow a fork. It needs the
# addresses that randomisation may take.
test-races: $(VENV)/.built
	rm -rf build/races-site
	DUALKOSZ_SANITIZE=thread $(BIN)/pip install -q --no-deps --target build/races-site .
	cd build/races-site && $(SHARING) TSAN_OPTIONS=halt_on_error=1 setarch -R \
		env LD_PRELOAD="$$(cc -print-file-name=libtsan.so)" "$(CURDIR)/$(BIN)/python" \
		-m pytest --capture=sys $(POOL_TESTS) -k "not fork and not environment"

# Install from an sdist, a wheel and a git URL, and solve outside the checkout.
test-install: $(VENV)/.built
	$(BIN)/python tests/check_install.py

# Other people's packages, under patch_scipy.
test-packages: $(VENV)/.packages
	$(BIN)/python benchmarks/packages.py --rounds 0

lint: $(VENV)/.built $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" $(BIN)/cython-lint _ext/*/*.pyx _ext/*/*.pxd _ext/*/*.pxi
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

api: $(VENV)/.built
	$(BIN)/python docs/write_api.py

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict
	@echo "The manual is build/manual/index.html"

bench: $(VENV)/.built $(VENV)/.peers
	$(BIN)/python benchmarks/race.py $(ARGS)

bench-packages: $(VENV)/.packages
	$(BIN)/python benchmarks/packages.py $(ARGS)

bench-mpi: $(MPI_SITE)/.built
	OMP_NUM_THREADS=1 $(SHARING) $(WITH_PETSC) python benchmarks/ranks.py $(ARGS)

clean:
	rm -rf $(VENV) .venv-mpi .venv-newest build dist *.egg-info
	find dualkosz_sparse -name '*.so' -delete

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(SOURCES) | $(BIN)/pip
	$(BIN)/pip install -q -e '.[test]'
	touch $@

# One stamp for each extra. The package itself is built already.
$(VENV)/.peers $(VENV)/.lint $(VENV)/.docs $(VENV)/.packages: $(VENV)/.%: \
		pyproject.toml | $(VENV)/.built
	$(BIN)/pip install -q 'dualkosz-sparse[$*]'
	touch $@

$(MPI_SITE)/.built: $(SOURCES) $(shell find dualkosz_sparse -name '*.py')
	rm -rf $(MPI_SITE)
	$(WITH_PETSC) pip install -q --no-deps --target $(MPI_SITE) .
	touch $@
