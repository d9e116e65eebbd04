# Each target installs the Debian packages that it lacks, then calls CMake.
BUILD ?= build
JOBS ?= $(shell nproc)
CMAKE_FLAGS ?=
PREFIX ?= /usr/local

.PHONY: all install build demo deb test test-packaging bench kills soak model mutants fuzz lint clean

# The libraries, the two programs and the man pages.
all:
	@scripts/install-packages build
	@test -f $(BUILD)/build.ninja || cmake -S . -B $(BUILD) -G Ninja --log-level=WARNING -DBUILD_TESTING=OFF $(CMAKE_FLAGS)
	@cmake --build $(BUILD) -j $(JOBS) --target spaces_installed $(TARGETS)

# What `make` built. It builds nothing, so that root leaves no files in $(BUILD) that their owner cannot replace.
install:
	cmake --install $(BUILD) --prefix $(PREFIX)
	@test -n "$(DESTDIR)" || test "$$(id -u)" != 0 || ldconfig

# With the tests, examples and benchmarks: everything, or only TARGETS.
build:
	@scripts/install-packages build test bench
	@cmake -S . -B $(BUILD) -G Ninja --log-level=WARNING -DBUILD_TESTING=ON $(CMAKE_FLAGS)
	@cmake --build $(BUILD) -j $(JOBS) $(if $(TARGETS),--target $(TARGETS))

# On the text files of another folder: make demo TEXT=/path/to/notes
demo:
	@$(MAKE) --no-print-directory all TARGETS=word_index
	@examples/demo.sh $(BUILD)/bin "$$TEXT"

# A test that this user or this machine cannot run is left out, and named at the end.
test: build
	@scripts/fetch-promtool $(BUILD)/tools
	ctest --test-dir $(BUILD) -j $(JOBS) --output-on-failure --no-tests=error
	@grep -h '^left out' $(BUILD)/Testing/Temporary/LastTest.log | sort -u

# Debian packages, in $(BUILD)/deb. They are built from a copy, since dpkg writes in and beside the source.
deb:
	@scripts/install-packages build deb
	rm -rf $(BUILD)/deb
	mkdir -p $(BUILD)/deb/spaces
	cp -a CMakeLists.txt README.md cli cmake config daemon debian docs examples libspaces shm systemd $(BUILD)/deb/spaces
	cd $(BUILD)/deb/spaces && dpkg-buildpackage --build=binary --no-sign --jobs=$(JOBS)
	lintian --fail-on error $(BUILD)/deb/*.changes

# Too slow for every run: the packages, installed in a throwaway overlay (which needs root), and all tests with clang.
test-packaging: deb
	@scripts/install-packages test clang
	tests/install/packages.sh $(BUILD)/deb
	CC=clang-16 CXX=clang++-16 $(MAKE) test BUILD=$(BUILD)-clang CMAKE_FLAGS=-DSPACES_WERROR=ON

# Every suite, or some: make bench SUITES=shared BENCH_FLAGS="--rounds 9 solo"
SUITES ?= $(patsubst bench/%/CMakeLists.txt,%,$(wildcard bench/*/CMakeLists.txt))
bench:
	@$(MAKE) --no-print-directory build TARGETS="$(SUITES:%=bench_%)"
	@for suite in $(SUITES); do $(BUILD)/bin/bench_$$suite $(BENCH_FLAGS) || exit; echo; done

# The long crash tests, of which `make test` runs a sample. See docs/guarantees.md.
kills:
	@$(MAKE) --no-print-directory build TARGETS=kill_points
	$(BUILD)/bin/kill_points
	$(BUILD)/bin/kill_points --namespaces

soak:
	@$(MAKE) --no-print-directory build TARGETS=soak
	$(BUILD)/bin/soak --kills 100000 --stall-limit-ms 100
	$(BUILD)/bin/soak --kills 100000 --stall-limit-ms 100 --namespaces

model:
	@scripts/install-packages build test
	tests/model/verify

mutants:
	@$(MAKE) --no-print-directory build TARGETS="kill_points soak"
	tests/crash/mutants $(BUILD)

# Each fuzzer for FUZZ_SECONDS. Its corpus, and any input that it fails on, stay in $(BUILD)-fuzz/.
FUZZ_SECONDS ?= 300
fuzz:
	@scripts/install-packages clang
	@$(MAKE) --no-print-directory build BUILD=$(BUILD)-fuzz TARGETS="fuzz_attach fuzz_looks" \
	  CMAKE_FLAGS="-DCMAKE_C_COMPILER=clang-16 -DCMAKE_CXX_COMPILER=clang++-16 -DCMAKE_BUILD_TYPE=None \
	               -DCMAKE_CXX_FLAGS=-O1 -DSPACES_SANITIZE=address,undefined,fuzzer-no-link"
	cd $(BUILD)-fuzz && for fuzzer in attach looks; do mkdir -p corpus/$$fuzzer && \
	  bin/fuzz_$$fuzzer -max_total_time=$(FUZZ_SECONDS) -timeout=5 -max_len=128 -len_control=0 -close_fd_mask=3 \
	    corpus/$$fuzzer || exit; done

lint: build
	@scripts/install-packages lint
	scripts/lint $(BUILD)

clean:
	rm -rf $(BUILD)
