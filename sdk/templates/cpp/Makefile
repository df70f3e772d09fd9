# Has pyarrow, for a machine without Arrow C++.
PYTHON ?= {{python}}
BUILD_TYPE ?= Release

.PHONY: build test

build:
	cmake -B build -DCMAKE_BUILD_TYPE=$(BUILD_TYPE) -DPython_EXECUTABLE="$$(command -v "$(PYTHON)")"
	cmake --build build --parallel $(shell nproc)

test: build
	build/tests
