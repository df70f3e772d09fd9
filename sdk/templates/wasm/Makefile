PYTHON ?= {{python}}
SDK := headrace-sdk/wasm

.PHONY: build test

build: .venv/.installed
	mkdir -p build
	VIRTUAL_ENV=.venv .venv/bin/componentize-py -d $(SDK)/wit -w rapidbyte-source \
	  componentize -p . -p $(SDK) component -o build/my_project.wasm
	.venv/bin/python $(SDK)/add_manifest.py manifest.json build/my_project.wasm

test: build
	.venv/bin/python -m unittest

.venv/.installed: requirements.txt
	"$(PYTHON)" -m venv .venv
	.venv/bin/pip install --quiet -r requirements.txt
	@touch $@
