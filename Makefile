PYTHON ?= python3
BIN := .venv/bin
# The version that the figures were measured with. Any from 2.4 works: make TORCH=torch
TORCH ?= torch==2.13.0
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup

.PHONY: demo demo-web demo-vllm test quick lint bench release-check system-packages vllm-env

demo: .venv/kernel  ## Ask a chat model twice, and date both answers
	@$(BIN)/python scripts/demo.py

demo-web: .venv/kernel  ## Open the web page, with a text ready to try
	@$(BIN)/python -m scripts.demo_web

demo-vllm: .venv/installed-dev vllm-env  ## The same through a real vLLM server
	@$(BIN)/python -m scripts.demo_vllm

test: lint system-packages vllm-env  ## Everything, on real servers
	$(PYTEST) --durations=10

quick: lint  ## What needs no server and no long generation
	$(PYTEST) -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev vllm-env  ## Every figure in docs/benchmarks.md; resumes where it stopped
	.venv-vllm/bin/pip install --quiet sbw==1.0.0
	$(BIN)/pip install --quiet loky  # release 1, which searches are timed beside, needs it
	$(BIN)/python -m benchmarks.records $(if $(ANSWERS),--answers $(ANSWERS))
	$(BIN)/python -m benchmarks.documents $(if $(ANSWERS),--answers $(ANSWERS))
	$(BIN)/python -m benchmarks.evidence
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.service

release-check: .venv/installed-dev  ## Install the last commit afresh, generate and verify
	TORCH="$(TORCH)" scripts/release-check

system-packages:
	scripts/system-packages

vllm-env: .venv/installed-dev
	scripts/vllm-env

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade "pip>=25.1"
	$(BIN)/pip install --quiet "$(TORCH)" --editable ".[hf,web]"
	@touch $@

# Without a compiler everything still works, more slowly.
.venv/kernel: .venv/installed $(shell find timemark -name '*.[ch]') scripts/build_kernel.py
	-$(BIN)/python scripts/build_kernel.py
	@touch $@

.venv/installed-dev: .venv/installed | .venv/kernel
	$(BIN)/pip install --quiet --editable ".[hf,server,postgres,web]" --group dev
	@touch $@
