PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard _ext/*)
# Test processes share the cores, so their waiting threads must not spin.
PYTEST := OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 "$(CURDIR)/$(BIN)/python" \
	-m pytest -n auto --maxprocesses 4

.PHONY: demo test test-checked test-sanitized test-install lint bench clean

demo: $(VENV)/.built
	$(BIN)/dualkosz compare grid3d-random --plot build/demo.png
	@echo "The picture is build/demo.png"

test: $(VENV)/.built
	$(PYTEST)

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
	DUALKOSZ_SANITIZE=1 $(BIN)/pip install -q --no-deps --target build/sanitized-site .
	cd build/sanitized-site && ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(cc -print-file-name=libasan.so) $$(cc -print-file-name=libstdc++.so)" \
		$(PYTEST) --capture=sys ../../tests

# Install from an sdist, a wheel and a git URL, and solve outside the checkout.
test-install: $(VENV)/.built
	$(BIN)/python tests/check_install.py

lint: $(VENV)/.built $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" $(BIN)/cython-lint _ext/*.pyx _ext/*.pxd
	$(BIN)/mypy

bench: $(VENV)/.built $(VENV)/.peers
	$(BIN)/python benchmarks/race.py $(ARGS)

clean:
	rm -rf $(VENV) build dist *.egg-info dualkosz_sparse/_ext/*.so

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(SOURCES) | $(BIN)/pip
	$(BIN)/pip install -q -e '.[test]'
	touch $@

# One stamp for each extra. The package itself is built already.
$(VENV)/.peers $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(VENV)/.built
	$(BIN)/pip install -q 'dualkosz-sparse[$*]'
	touch $@
