JDK := $(or $(JAVA_HOME),$(abspath $(dir $(realpath $(shell command -v javac)))..))
NATIVE := headrace-sdk/native

.PHONY: build test

# The library is a small loader with the jar appended to it, so that a bundle can carry it.
build test:
	mvn --batch-mode --quiet package $(if $(filter build,$@),-DskipTests)
	$(CC) -O2 -shared -fPIC -fvisibility=hidden -I$(JDK)/include -I$(JDK)/include/linux \
	  -DBUILD_JAVA_HOME='"$(JDK)"' $(NATIVE)/exports.c $(NATIVE)/jvm.c -o target/loader.so
	cat target/loader.so target/my_project.jar > target/libmy_project.so
