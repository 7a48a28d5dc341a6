# Every target sets up the environment that it needs.
PYTHON ?= python3
# TORCH=cpu takes torch's CPU build from PyTorch's own index. On Linux the default build brings gigabytes of CUDA.
# Its dependencies come from PyPI in the next step, since that index may lack the versions in constraints.txt.
TORCH_INDEX := $(if $(TORCH),--no-deps --index-url https://download.pytorch.org/whl/$(TORCH))
BIN := .venv/bin

.PHONY: benchmark test test-quick lint docs tutorial animation test-heavy test-install perf perf-benchmarl coverage results

benchmark: .venv/ready  ## The main job: solve the paper's game, train six SB3 bidders, and rank them
	$(BIN)/karma-gym benchmark --game paper

test: lint docs  ## Style, types, import layers, the manual's site and the tests
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

test-quick: .venv/ready-dev  ## The tests in tests/quick.txt, which touch every package and take about a minute
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 @tests/quick.txt

lint: .venv/ready-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/ready-docs  ## The manual as a site, in site/. Any warning is an error
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

tutorial: .venv/ready  ## Run the tutorial, and renew its pictures
	rm -rf runs/tutorial && mkdir -p runs/tutorial
	cd runs/tutorial && ../../$(BIN)/python ../../docs/run_page.py ../../docs/tutorial.md
	cp runs/tutorial/*.png docs/

animation: .venv/ready  ## Renew the README's animation, docs/environment.gif
	$(BIN)/python docs/animation.py

test-heavy: .venv-heavy/ready  ## Ray and the other RL libraries, in a network that has only loopback (Linux)
	tests/heavy/loopback_only.sh .venv-heavy/bin/pytest -q -m heavy tests/heavy

test-install: .venv/ready-dev  ## A built wheel and a git URL, each in a clean environment
	$(BIN)/pytest -q -m install tests/test_install.py

perf: .venv/ready .venv-baseline/ready  ## Speed and memory, each beside its baseline
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/perf.py .venv-baseline/bin/python
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/batched.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/verification.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/logs.py speed

perf-benchmarl: .venv-heavy/ready  ## BenchMARL on our task, beside its PettingZoo wrapper
	OMP_NUM_THREADS=1 .venv-heavy/bin/python benchmarks/benchmarl_speed.py

coverage: .venv/ready  ## The solver on 240 random games, and on games with options; and sampled scores against exact ones
	$(BIN)/python benchmarks/solver_coverage.py
	$(BIN)/python benchmarks/options_coverage.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/finite_coverage.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/logs.py accuracy
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/rival_coverage.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/balances_coverage.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/finite_informed.py

results: .venv/ready  ## Every run behind docs/results.md and the suites' stored results. It resumes
	$(BIN)/python experiments/results.py
	$(BIN)/python docs/results_page.py

.venv/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt torch $(TORCH_INDEX)
	$(BIN)/pip install -q -c constraints.txt -e ".[train]"
	touch $@

# One more extra, for the targets that need it.
.venv/ready-%: .venv/ready
	$(BIN)/pip install -q -c constraints.txt -e ".[$*]"
	touch $@

# RLlib insists on an older Gymnasium, and MFGLib on an older rich, so these libraries get an environment of their own.
.venv-heavy/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-heavy
	grep -v -e '^gymnasium' -e '^rich' constraints.txt > .venv-heavy/constraints.txt
	.venv-heavy/bin/pip install -q -c .venv-heavy/constraints.txt torch $(TORCH_INDEX)
	.venv-heavy/bin/pip install -q -c .venv-heavy/constraints.txt -e ".[train,cluster,benchmarl]" \
		"ray[rllib]" jax mfglib optax rl_zoo3 sbx-rl pytest hypothesis
	touch $@

# The paper's library is GPL. It is only ever run, in a process and an environment of its own.
.venv-baseline/ready:
	$(PYTHON) -m venv .venv-baseline
	.venv-baseline/bin/pip install -q -c constraints.txt karma-game-library==1.0.2
	touch $@
