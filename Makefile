# Each target first installs the system packages that it lacks.

VENV := target/venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

.PHONY: demo build plugin test test-bindings test-vm lint bench deb

demo: build
	cargo run --release --locked --quiet -- demo

build:
	scripts/install-packages build
	cargo build --release --locked

plugin:
	cargo build --release --locked --package latticed-lv2
	scripts/build-plugin target/release/liblatticed_lv2.so target

test: packages-test $(VENV)/ready
	cargo test --locked --no-fail-fast
	$(MAKE) test-bindings

# Named together, the bindings share one build of the library, which pip then uses too.
test-bindings: export PYO3_BUILD_EXTENSION_MODULE = 1
test-bindings: packages-test $(VENV)/ready
	cargo build --locked --package latticed-lv2 --package latticed-python
	cargo test --locked --package latticed-lv2 --package latticed-python
	scripts/build-plugin target/debug/liblatticed_lv2.so target/debug/lv2
	MATURIN_PEP517_ARGS='--profile dev' pip install --quiet --no-build-isolation .
	LATTICED=$(CURDIR)/target/debug/latticed LV2_PATH=$(CURDIR)/target/debug/lv2 pytest --quiet bindings

test-vm: deb packages-vm target/vm/system.cpio
	python3 -B tests/vm/run.py target/vm "$$(ls -t target/latticed_*.deb | head -n 1)"

lint: packages-lint $(VENV)/ready
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets --all-features -- -D warnings
	cargo clippy --locked --no-default-features -- -D warnings
	cargo clippy --locked --no-default-features --features cli -- -D warnings
	RUSTDOCFLAGS='-D warnings' cargo doc --locked --no-default-features --no-deps
	ruff check .
	mypy --strict --ignore-missing-imports benches bindings/python/latticed

bench: packages-test $(VENV)/ready $(VENV)/bin/camilladsp
	cargo bench --locked --bench '*'
	benches/derivative.py
	benches/offline_hum.py
	benches/hum.py
	benches/lsl_delay.py

deb: build plugin
	scripts/install-packages deb
	scripts/build-deb target/release/latticed target target/release/liblatticed_lv2.so

target/vm/system.cpio: tests/vm/prepare | packages-vm
	$(if $(filter 0,$(shell id -u)),,sudo) tests/vm/prepare target/vm

$(VENV)/bin/camilladsp: | packages-test $(VENV)/ready
	cargo install --locked --root $(VENV) camilladsp@5.0.0-beta.1

packages-%:
	scripts/install-packages $*

$(VENV)/ready: tests/requirements.txt
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --requirement $<
	touch $@
