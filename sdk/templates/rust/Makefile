# dev compiles faster.
PROFILE ?= release
BUILT = $(or $(CARGO_TARGET_DIR),target)/$(subst dev,debug,$(PROFILE))

.PHONY: build test

build:
	cargo build --profile $(PROFILE)
	install -D -t build $(BUILT)/my_project $(BUILT)/libmy_project.so

test: build
	cargo test --profile $(PROFILE) --lib
