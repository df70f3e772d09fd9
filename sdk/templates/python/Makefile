PYTHON ?= {{python}}
export PYTHONPATH := headrace-sdk/python

.PHONY: build test

build:
	"$(PYTHON)" -m compileall -q -l .

test:
	"$(PYTHON)" -m unittest
