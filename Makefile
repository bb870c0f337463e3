PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# One import name covers three folders. mypy and editors follow that only in a strict editable
# install, which links the files one by one; so the stamp's name changes with the list of files.
FILES := $(shell find engine storage sweep -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
INSTALLED := $(VENV)/installed-$(FILES)
PIP := pip install --quiet --disable-pip-version-check
INSTALL := $(BIN)/python -m $(PIP) --config-settings editable_mode=strict
# The tests start hundreds of interpreters, and without bytecode each compiles the source again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest --dist loadfile --no-loadscope-reorder

.PHONY: install demo study check test lint bench scan faults clean
.SECONDARY:

install: $(INSTALLED) $(addprefix $(INSTALLED)-,$(EXTRAS))

demo: $(INSTALLED)
	$(BIN)/tcellsweep run examples/curves.toml --out curves.zarr

# ADDRESS is a Dask scheduler's. Only with PEPTIDES is the measured table's picture remade.
COLUMN ?= \#ligands/cell JY
STUDY = $(BIN)/python examples/study/$(1).py $(if $(ADDRESS),--address '$(ADDRESS)')
PUBLISHED := --pictures docs/images
study: $(INSTALLED)
	$(call STUDY,deletion) $(PUBLISHED)
	$(call STUDY,assumptions) $(PUBLISHED)
	$(call STUDY,table) $(if $(PEPTIDES),$(PUBLISHED) --peptides '$(PEPTIDES)' --column '$(COLUMN)')
	$(call STUDY,potency) $(PUBLISHED)
	$(call STUDY,life) $(PUBLISHED)

# More processes than cores, since many tests wait.
test: $(INSTALLED)-test $(BIN)/moto_server
	$(PYTEST) -n 4 $(TESTS)

check: lint
	$(PYTEST) -q -n 2 -m "not (cluster or slow or scan)"

lint: $(INSTALLED)-test $(INSTALLED)-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p tcellsweep

bench: $(INSTALLED)-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

scan: $(INSTALLED)-test
	$(PYTEST) -q -n 2 -m scan
	$(BIN)/python tests/scan.py $(SCAN)
	$(BIN)/python tests/scan_limits.py

faults: $(INSTALLED)
	$(BIN)/python tests/fault_injection.py --rounds 100

clean:
	rm -rf $(VENV) build *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tcellsweep needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(INSTALLED): pyproject.toml | $(BIN)/pip
	rm -f $(VENV)/installed-*
	$(INSTALL) --editable .
	touch $@

$(INSTALLED)-%: $(INSTALLED)
	$(INSTALL) --editable '.[$*]'
	touch $@

# The tests' S3 server gets an environment of its own: beside s3fs, pip searches for minutes for a
# botocore that suits both.
$(BIN)/moto_server: | $(BIN)/pip
	$(PYTHON) -m venv $(VENV)/moto
	$(VENV)/moto/bin/python -m $(PIP) 'moto[s3]>=5.1' 'flask>=3' 'flask-cors>=5'
	ln -sf ../moto/bin/moto_server $@
