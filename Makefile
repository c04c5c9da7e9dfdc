# Every target installs what it needs first. docs/benchmarks.md, soak.md and corpus.md explain
# the variables.

export LANEWAY_BENCH_CACHE ?= $(CURDIR)/.cache
GENERATORS ?= csmith features texts variables
COUNT ?= 5000
FIRST ?= 1

TARGET := $(or $(CARGO_TARGET_DIR),target)
WITH_DEBUG_BUILD := PATH="$(abspath $(TARGET))/debug:$$PATH"
BENCH := python3 -m bench
SELECTION := $(addprefix --program=,$(PROGRAMS)) $(addprefix --build=,$(BUILDS))
LARGE := --program=python --program=ripgrep --program=rhai
LARGEST := --program=cc1 --build=pgo-lto --build=bolt --build=laneway

.PHONY: release package demo test lint format bench results papers soak planted corpus
.PHONY: setup-build setup-test setup-bench setup-corpus

release: setup-build
	cargo build --locked --release --package laneway

package: release
	@scripts/install package
	scripts/package $(TARGET)/release $(TARGET)/debian

demo: setup-bench release
	$(BENCH) build --program=lua --build=laneway
	$(BENCH) time --program=lua --build=laneway

test: lint
	cargo test --locked --workspace
	$(WITH_DEBUG_BUILD) node --test tests/page/page.test.js
	$(WITH_DEBUG_BUILD) python3 -m unittest discover --start-directory bench/tests --top-level-directory .
	$(BENCH) corpus --laneway=$(TARGET)/debug --mode=unraced --project=ed --project=tinycdb

lint: setup-test
	scripts/lint check

format: setup-test
	scripts/lint format

bench: setup-bench release
	$(BENCH) all $(SELECTION) $(ARGS)
	$(if $(BUILDS),,$(BENCH) profiler $(SELECTION))
	$(if $(PROGRAMS)$(BUILDS),,$(BENCH) all --held-out $(ARGS) --json=$(LANEWAY_BENCH_CACHE)/held-out.json)
	$(if $(PROGRAMS)$(BUILDS),,$(BENCH) all $(LARGE) $(ARGS) --json=$(LANEWAY_BENCH_CACHE)/large.json)
	$(if $(PROGRAMS)$(BUILDS),,$(BENCH) all $(LARGEST) $(ARGS) --json=$(LANEWAY_BENCH_CACHE)/largest.json)
	$(if $(PROGRAMS)$(BUILDS),,$(BENCH) suites)

results: setup-bench release
	$(BENCH) results $(ARGS)

papers: setup-bench release
	$(BENCH) papers $(addprefix --experiment=,$(EXPERIMENTS)) $(addprefix --program=,$(PROGRAMS)) $(ARGS)

soak: setup-test release
	$(foreach generator,$(GENERATORS),\
	    $(BENCH) soak --generator=$(generator) --count=$(COUNT) --first=$(FIRST) $(ARGS) &&) true

planted: setup-test
	$(BENCH) planted $(ARGS)

corpus: setup-corpus release
	$(BENCH) corpus $(addprefix --project=,$(PROJECTS)) $(addprefix --mode=,$(MODES)) $(ARGS)
	$(if $(PROJECTS)$(MODES)$(ARGS),,$(BENCH) package)
	$(if $(PROJECTS)$(MODES)$(ARGS),,$(BENCH) server)

setup-build:
	@scripts/install build

setup-test:
	@scripts/install build package test
	@command -v npm >/dev/null || scripts/install node

setup-bench:
	@scripts/install build bench

setup-corpus:
	@scripts/install build corpus
