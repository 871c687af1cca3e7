# `make run` solves an example on two ranks, and `make test` runs the tests. Both set everything up.

RANKS ?= 2

# Open MPI refuses root, and more ranks than cores, unless it is told otherwise.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe
# These targets stay on one machine, so Open MPI need not look for a network.
export OMPI_MCA_btl ?= self,vader
export OMPI_MCA_pml ?= ob1
export OMPI_MCA_oob_tcp_if_include ?= lo

.PHONY: run setup test test-slurm test-wheel paper benchmark lint clean

run: setup
	@mkdir -p out
	mpiexec -n $(RANKS) .venv/bin/sgmpi run configs/reference_grid.toml -o out/reference_grid.h5

setup: .venv/.ready

.venv/.ready: setup.cfg setup.py scripts/setup.sh $(wildcard sgmpi/iga/kernels/*.[ch]) sgmpi/parallel/watchdog.c
	scripts/setup.sh plot,dxf
	@touch $@

.venv/.with-%: .venv/.ready
	@echo "setup: installing sgmpi[$*] into .venv"
	@.venv/bin/python scripts/extra.py $*
	@touch $@

test: .venv/.with-test
	.venv/bin/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

test-slurm: .venv/.with-test
	scripts/with-slurm.sh .venv/bin/python -m pytest tests/slurm

test-wheel: setup
	scripts/check-wheel.sh

# Every experiment of the paper, with its figure, into out/paper.
paper: $(patsubst configs/paper/%.toml,out/paper/%.png,$(wildcard configs/paper/*.toml))
	.venv/bin/python scripts/compare-rates.py out/paper

out/paper/%.png: configs/paper/%.toml .venv/.ready $(shell find sgmpi -name '*.py')
	@mkdir -p out/paper
	mpiexec -n $(RANKS) .venv/bin/sgmpi study $< -o out/paper/$*.h5 > out/paper/$*.txt
	.venv/bin/sgmpi plot out/paper/$*.h5 -o $@

# HORSESHOE=path/to/horseshoe.mat measures the published shape in place of the built-in one.
# STRESS_PEER=path/to/script.py is timed in place of benchmarks/ngsolve_drawn.py.
# UNCERTAIN_PEER=path/to/script.py is timed in place of benchmarks/ngsolve_chaospy.py.
benchmark: setup build/peers/.with-chaospy
	.venv/bin/python benchmarks/speed.py build/peers/bin/python $(if $(HORSESHOE),--horseshoe "$(HORSESHOE)") \
		$(if $(STRESS_PEER),--stress-peer "$(STRESS_PEER)") \
		$(if $(UNCERTAIN_PEER),--uncertain-peer "$(UNCERTAIN_PEER)")

build/peers/.ready: | setup
	.venv/bin/python -m venv --clear build/peers
	build/peers/bin/pip install --quiet igaops==0.1.0 scipy ngsolve==6.2.2608
	@touch $@

build/peers/.with-chaospy: build/peers/.ready
	build/peers/bin/pip install --quiet chaospy==4.3.21
	@touch $@

lint: .venv/.with-lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

clean:
	rm -rf .venv build out *.egg-info sgmpi/*/*.so sgmpi/*/*/*.so
