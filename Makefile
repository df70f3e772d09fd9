PYTHON ?= python3
BIN := .venv/bin
CXX_FILES = $(shell find src include python tests -name '*.cc' -o -name '*.h')

# The only tests that need a network, to install their connectors.
NEEDS_PYPI := $(wildcard tests/test_published_*.py)

.PHONY: build demo test lint format bench clean

build: .venv/.build-requirements
	$(BIN)/pip install --quiet --no-build-isolation --no-deps --force-reinstall . \
	  -Cbuild-dir=build/wheel -Ccmake.define.HEADRACE_TESTS=ON \
	  -Ccmake.define.HEADRACE_WERROR=$(if $(CI),ON,OFF)

demo: build
	$(BIN)/headrace sync airbyte::pip:airbyte-source-faker demo.duckdb -s count=10000
	@$(BIN)/python -c "import duckdb; duckdb.connect('demo.duckdb').sql('FROM users SELECT id, name, email, age, address.city LIMIT 5').show()"

test: build .venv/.dev-requirements build/kafka/.fetched
	cmake --build build/wheel --target unit_tests
	ctest --test-dir build/wheel --output-on-failure
	$(BIN)/pytest -n 2 $(NEEDS_PYPI)
	scripts/offline $(BIN)/pytest -n 3 $(addprefix --ignore=,$(NEEDS_PYPI))

lint: build .venv/.dev-requirements
	@$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/python scripts/tidy.py build/wheel

format: .venv/.dev-requirements
	@$(BIN)/clang-format -i $(CXX_FILES)
	$(BIN)/ruff format .

bench: build .venv/.dev-requirements
	PYTHONPATH=scripts scripts/offline $(BIN)/python bench/run.py $(ROUTES)

clean:
	rm -rf .venv build demo.duckdb

.venv/.build-requirements: apt-packages.txt requirements-build.txt
	scripts/install-packages apt-packages.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements-build.txt
	@echo "Compiling Headrace; the first build takes a few minutes."
	@touch $@

build/kafka/.fetched: scripts/kafka/pom.xml | .venv/.dev-requirements
	rm -rf build/kafka
	mvn --batch-mode --quiet --file $< dependency:copy-dependencies \
	  -DoutputDirectory=$(CURDIR)/build/kafka -DmarkersDirectory=$(CURDIR)/build/kafka
	@touch $@

.venv/.dev-requirements: .venv/.build-requirements apt-packages-dev.txt requirements-dev.txt
	scripts/install-packages apt-packages-dev.txt
	$(BIN)/pip install --quiet -r requirements-dev.txt
	@touch $@
