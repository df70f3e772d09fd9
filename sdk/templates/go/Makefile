.PHONY: build test

build: go.sum
	go build -o build/my_project .
	go build -buildmode=c-shared -o build/libmy_project.so .

test: build
	go test .

go.sum: go.mod
	go mod tidy
	@touch $@
