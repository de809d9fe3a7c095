# Each target makes the virtual environment that it needs, and builds the solvers in place.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
PYTEST := OPENBLAS_NUM_THREADS=1 $(abspath $(BIN))/python -m pytest -q -n 2 --dist worksteal
CYTHON := $(shell find penreg -name '*.pyx' -o -name '*.pxd')
SOURCES := setup.py $(CYTHON) penreg/_compiled/kernels.h
EXAMPLE := import penreg; print(penreg.glm("art ~ .", data=penreg.datasets.load("biochemists"), family="quasipoisson", penalty="alasso").summary())
export PATH := $(abspath $(BIN)):$(PATH)
export PYTHONPATH := $(CURDIR)
# Packages are installed uncompiled, to save time, so Python has to keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

# uv is several times faster than pip, but knows nothing of pip's mirrors and certificates.
install = $(BIN)/python -m uv pip install --quiet $(1) || $(PIP) $(1)

# The requirements that pyproject.toml lists under a key, one to a line.
requirements = $(BIN)/python -c 'import tomllib; t = tomllib.load(open("pyproject.toml", "rb")); print(*$(1), sep="\n")'

.PHONY: demo test lint pytest bench vignettes sanitize oldest package clean

demo: $(VENV)/.built
	@$(BIN)/python -c '$(EXAMPLE)'

test:
	@$(MAKE) --no-print-directory -j2 --output-sync pytest lint

lint: $(VENV)/.with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(CYTHON)
	$(BIN)/mypy

pytest: $(VENV)/.built $(VENV)/.imported
	$(PYTEST)

# ARGS choose the workloads, as in: make bench ARGS="everyday wide --seed 1"
bench: $(VENV)/.built $(VENV)/.with-bench
	$(BIN)/python -m benchmarks $(ARGS)

vignettes: $(VENV)/.built $(VENV)/.with-test
	$(BIN)/python vignettes/render.py

# The tests, on a copy that is built with bounds checks and AddressSanitizer. It needs gcc on Linux.
sanitize: $(VENV)/.with-test
	rm -rf build/checked && mkdir -p build/checked && git ls-files | tar cf - -T - | tar xf - -C build/checked
	cd build/checked && PENREG_CHECKED=1 python setup.py --quiet build_ext --inplace
	cd build/checked && PYTHONPATH=$$PWD PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		$(PYTEST)

# The tests, on a copy with the oldest versions that pyproject.toml allows.
oldest: $(VENV)/.ready
	rm -rf build/oldest && mkdir -p build/oldest && git ls-files | tar cf - -T - | tar xf - -C build/oldest
	sed -i.old -E 's/(["][A-Za-z][][a-z,-]*)>=([0-9.]+)(,<[0-9.]+)?"/\1==\2"/g' build/oldest/pyproject.toml
	$(MAKE) -C build/oldest VENV=.venv pytest

# Build a wheel from the sdist, and run the example from it and from a git URL, each in a clean environment.
package: $(VENV)/.ready
	$(call install,build)
	rm -rf dist && $(BIN)/python -m build
	set -e; for source in "$(CURDIR)"/dist/*.whl "git+file://$(CURDIR)"; do \
		home=$$(mktemp -d); $(PYTHON) -m venv $$home/env; PYTHONPATH= $$home/env/bin/pip install --quiet "$$source"; \
		(cd $$home && PYTHONPATH= env/bin/python -c '$(EXAMPLE)'); rm -rf $$home; \
	done

clean:
	rm -rf $(VENV) build dist *.egg-info
	find penreg -name '*.c' -o -name '*.so' | xargs rm -f

$(VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	@$(call requirements,t["build-system"]["requires"] + t["project"]["dependencies"]) > $(VENV)/base.txt
	-$(PIP) uv
	$(call install,-r $(VENV)/base.txt)
	@touch $@

$(VENV)/.with-%: $(VENV)/.ready
	@$(call requirements,t["project"]["optional-dependencies"]["$*"]) > $(VENV)/$*.txt
	$(call install,-r $(VENV)/base.txt -r $(VENV)/$*.txt)
	@touch $@

# Python compiles the large libraries here, once and during the build, and not in both test workers at a time.
$(VENV)/.imported: $(VENV)/.with-test
	$(BIN)/python -c 'import dask.dataframe, distributed, formulaic, matplotlib.pyplot, polars, statsmodels.api, sklearn.utils.estimator_checks'
	@touch $@

$(VENV)/.built: $(VENV)/.ready $(SOURCES)
	$(BIN)/python setup.py --quiet build_ext --inplace
	@touch $@
