# Each target sets up what it needs. docs/install.md says where DOLFINx comes from.

BIN := .venv/bin
OUT ?= out
ENGINE ?= docker
IMAGE ?= matrixid
PORT ?= 8888
JOBS ?= $(shell env -u OMP_NUM_THREADS nproc 2>/dev/null || echo logical)
# Files that the container writes into the checkout belong to whoever ran make.
CONTAINER = $(ENGINE) run --rm --init --shm-size=1g --user "$$(id -u):$$(id -g)" \
	--volume "$(CURDIR):/data"

.PHONY: help setup demo test lint cases bench paper docs lab lock schema image docker docker-lab

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 12

setup: .venv/.has-dev ## Create .venv

.venv/.has-%: pyproject.toml requirements.lock conda.lock docker/environment.yml
	@sh scripts/setup.sh $*
	@touch $@

demo: setup ## Identify the tensor of a composite plate
	$(BIN)/matrixid demo plate --out $(OUT)/plate

# The ranks that a test starts share a core, so a waiting rank must give it up.
# Without bytecode, each of their processes would compile the package again.
test: setup ## Run the tests, on all cores
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= MPIR_CVAR_ENABLE_HEAVY_YIELD=1 \
		MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=2 \
		$(BIN)/python -m pytest --numprocesses $(JOBS) --maxprocesses 8 --dist worksteal $(ARGS)

lint: setup ## Check style, types and the order of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

cases: setup ## Score the reference cases, and run the slow tests
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.cases; status=$$?; \
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -m slow && exit $$status

bench: setup ## Measure speed and memory against their targets
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks $(ARGS)

paper: setup ## Reproduce the tables and figures of Hinze and Quyen
	$(BIN)/matrixid paper --out $(OUT)/paper

docs: setup .venv/.has-docs ## Build the manual as a site
	$(BIN)/python -m mkdocs build --site-dir $(OUT)/docs

lab: setup .venv/.has-lab ## Open the notebooks in JupyterLab
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter lab demos

lock: ## Renew the lock files after a change of dependencies
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --quiet --no-annotate \
		--custom-compile-command 'make lock' \
		--python-version 3.12 --python-platform x86_64-manylinux_2_34 --output-file requirements.lock
	sh scripts/lock.sh

schema: ## Renew the problem file's JSON Schema after a change of keys
	$(BIN)/python -m matrixid.files.problem_file.schema > matrixid/files/problem_file/schema.json

image: ## Build the container image
	$(ENGINE) build --platform linux/amd64 --file docker/Dockerfile --tag $(IMAGE) \
		$(foreach arg,BASE MICROMAMBA,$(if $($(arg)),--build-arg $(arg)=$($(arg)))) .

docker: image ## Run the demo in the image, on 2 ranks
	$(CONTAINER) $(IMAGE) mpirun -n 2 matrixid demo plate --out $(OUT)/plate

docker-lab: image ## Serve JupyterLab from the image, on localhost only
	$(CONTAINER) -it --publish 127.0.0.1:$(PORT):$(PORT) $(IMAGE) \
		jupyter lab --ip=0.0.0.0 --port=$(PORT) --no-browser demos
