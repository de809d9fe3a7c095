# Each target makes the virtual environment that it needs, and builds the solvers in place.
# TESTS chooses some of the tests, as in: make clang TESTS=tests/solvers
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
PYTEST := OPENBLAS_NUM_THREADS=1 $(abspath $(BIN))/python -m pytest -q -n 2 --dist worksteal $(TESTS)
CYTHON := $(shell find penreg -name '*.pyx' -o -name '*.pxd')
SOURCES := setup.py $(CYTHON) penreg/_compiled/kernels.h
EXAMPLE := import penreg; print(penreg.glm("art ~ .", data=penreg.datasets.load("biochemists"), family="quasipoisson", penalty="alasso").summary())
export PATH := $(abspath $(BIN)):$(PATH)
export PYTHONPATH := $(CURDIR)
# Packages are installed uncompiled, to save time, so Python has to keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

# uv is several times faster than pip, but knows nothing of pip's mirrors and certificates.
install = $(BIN)/python -m uv pip install --quiet $(1) || $(PIP) $(1)

# A copy of the tracked files in build/, under the target's name.
copy = rm -rf build/$@ && mkdir -p build/$@ && git ls-files | tar cf - -T - | tar xf - -C build/$@

# The requirements that pyproject.toml lists under a key, one to a line.
requirements = $(BIN)/python -c 'import tomllib; t = tomllib.load(open("pyproject.toml", "rb")); print(*$(1), sep="\n")'

.PHONY: demo test lint pytest bench vignettes sanitize clang portable oldest package clean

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
	$(copy)
	cd build/$@ && PENREG_CHECKED=1 python setup.py --quiet build_ext --inplace
	cd build/$@ && PYTHONPATH=$$PWD PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		$(PYTEST)

# The tests, on a copy that is built by clang, or from the plain C that MSVC gets.
clang: BUILD_WITH := CC=clang
portable: BUILD_WITH := PENREG_PORTABLE=1
clang portable: $(VENV)/.with-test
	$(copy)
	cd build/$@ && $(BUILD_WITH) python setup.py --quiet build_ext --inplace && PYTHONPATH=$$PWD $(PYTEST)

# The tests, on a copy with a Python from conda-forge: python-3.11, or python-newest. It needs micromamba.
python-%:
	$(copy)
	micromamba create --quiet --yes --prefix $(CURDIR)/build/$@/.python -c conda-forge $(subst =newest,,python=$*)
	$(MAKE) -C build/$@ PYTHON=.python/bin/python VENV=.venv pytest

# The tests, on a copy with the oldest versions that pyproject.toml allows.
oldest: $(VENV)/.ready
	$(copy)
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
