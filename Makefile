# Each target installs the Debian packages that it lacks, then calls CMake.
BUILD ?= build
JOBS ?= $(shell nproc)
CMAKE_FLAGS ?=

.PHONY: all build demo test bench kills soak model mutants lint clean

all: build

# Everything, or only TARGETS.
build:
	@scripts/install-packages build test bench
	@cmake -S . -B $(BUILD) -G Ninja --log-level=WARNING -DBUILD_TESTING=ON $(CMAKE_FLAGS)
	@cmake --build $(BUILD) -j $(JOBS) $(if $(TARGETS),--target $(TARGETS))

# On the text files of another folder: make demo TEXT=/path/to/notes
demo:
	@scripts/install-packages build
	@test -f $(BUILD)/build.ninja || cmake -S . -B $(BUILD) -G Ninja --log-level=WARNING -DBUILD_TESTING=OFF $(CMAKE_FLAGS)
	@cmake --build $(BUILD) -j $(JOBS) --target spacesd spacesctl word_index
	@examples/demo.sh $(BUILD)/bin "$$TEXT"

test: build
	ctest --test-dir $(BUILD) -j $(JOBS) --output-on-failure --no-tests=error

# Every suite, or some: make bench SUITES=shared BENCH_FLAGS="--rounds 9 solo"
SUITES ?= $(patsubst bench/%/CMakeLists.txt,%,$(wildcard bench/*/CMakeLists.txt))
bench:
	@$(MAKE) --no-print-directory build TARGETS="$(SUITES:%=bench_%)"
	@for suite in $(SUITES); do $(BUILD)/bin/bench_$$suite $(BENCH_FLAGS) || exit; echo; done

# The long crash tests, of which `make test` runs a sample. See docs/guarantees.md.
kills:
	@$(MAKE) --no-print-directory build TARGETS=kill_points
	$(BUILD)/bin/kill_points

soak:
	@$(MAKE) --no-print-directory build TARGETS=soak
	$(BUILD)/bin/soak --kills 100000 --stall-limit-ms 100

model:
	@scripts/install-packages build test
	tests/model/verify

mutants:
	@$(MAKE) --no-print-directory build TARGETS="kill_points soak"
	tests/crash/mutants $(BUILD)

lint: build
	@scripts/install-packages lint
	scripts/lint $(BUILD)

clean:
	rm -rf $(BUILD)
