# Each target first installs the system packages that it lacks.

VENV := target/venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

.PHONY: demo build test test-vm lint bench deb

demo: build
	cargo run --release --locked --quiet -- demo

build:
	scripts/install-packages build
	cargo build --release --locked

test: packages-test $(VENV)/ready
	cargo test --locked --no-fail-fast

test-vm: deb packages-vm target/vm/system.cpio
	python3 -B tests/vm/run.py target/vm "$$(ls -t target/latticed_*.deb | head -n 1)"

lint: packages-lint $(VENV)/ready
	cargo fmt --check
	cargo check --locked --no-default-features
	cargo clippy --locked --all-targets --all-features -- -D warnings
	cargo clippy --locked --no-default-features -- -D warnings
	cargo clippy --locked --no-default-features --features cli -- -D warnings
	RUSTDOCFLAGS='-D warnings' cargo doc --locked --no-default-features --no-deps
	ruff check .
	mypy --strict --ignore-missing-imports benches

bench: packages-test $(VENV)/ready
	cargo bench --locked --bench '*'
	benches/derivative.py
	benches/lsl_delay.py

deb: build
	scripts/install-packages deb
	scripts/build-deb

target/vm/system.cpio: tests/vm/prepare | packages-vm
	$(if $(filter 0,$(shell id -u)),,sudo) tests/vm/prepare target/vm

packages-%:
	scripts/install-packages $*

$(VENV)/ready: tests/requirements.txt
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --requirement $<
	touch $@
