# Needs only Python 3.11 or later and make. Every target sets up .venv first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
RANKS ?= 2
export PATH := $(BIN):$(PATH)

.PHONY: install demo test test-long lint bench test-slurm test-install test-browser test-hosts \
    test-lowest test-avx2 test-defaults test-errors test-mutations test-verdicts \
    test-forecasts test-tables test-studies test-examples docs generate

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	"$(BIN)/pip" install --quiet --constraint constraints.txt --editable '.[mpich,dev]'
	touch $@

demo: install
	"$(BIN)/mpiexec" -n $(RANKS) hpcdamage run jobs/quickstart.toml -o results/quickstart \
	    --progress $$([ -t 1 ] && echo bar || echo lines)

test: install
	"$(BIN)/pytest" -n 2 --dist loadgroup -m "not long and not study"

test-long: install
	"$(BIN)/pytest" -n 2 --dist loadgroup -m long

test-studies: install
	"$(BIN)/pytest" -n 2 --dist loadgroup -m study

lint: install
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/mypy" --strict --follow-imports=silent --cache-dir=.mypy_cache/strict tests/api/typed_script.py

# The manual as a site, in build/site.
docs: install
	"$(BIN)/sphinx-build" --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site

# The manual's tables of keys and the types of the Python settings, from the schemas.
generate: install
	"$(BIN)/python" tools/generate.py
	"$(BIN)/ruff" format --quiet hpcdamage/api/settings.py

# These four need root on Debian or Ubuntu, and install system packages.
test-slurm: install
	.ci/packages slurmctld slurmd slurm-client munge openmpi-bin libpmix-dev
	"$(BIN)/pytest" tests/system/test_slurm.py

test-install: install
	.ci/packages openmpi-bin git
	"$(BIN)/pytest" tests/system/test_install.py

test-browser: install
	.ci/packages chromium chromium-driver
	"$(BIN)/pytest" tests/system/test_browser.py -m "not study"

# As test-browser, with each example at its full length.
test-examples: install
	.ci/packages chromium chromium-driver
	"$(BIN)/pytest" tests/system/test_browser.py -m study

test-hosts: install
	.ci/packages iproute2
	"$(BIN)/pytest" tests/system/test_hosts.py

ARITHMETIC_TESTS := $(foreach name,vector_functions sorting streams routines smoothing,tests/numerics/test_$(name).py)

# The quick tests, on the lowest version of each library that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv $(VENV)-lowest
	$(PYTHON) .ci/lowest.py > $(VENV)-lowest/constraints.txt
	$(VENV)-lowest/bin/pip install --quiet --constraint $(VENV)-lowest/constraints.txt \
	    --editable '.[mpich]' hypothesis mpmath openpyxl pandas pytest pytest-xdist
	$(VENV)-lowest/bin/hpcdamage run --help > /dev/null
	PATH="$(abspath $(VENV))-lowest/bin:$$PATH" $(VENV)-lowest/bin/pytest -n 2 \
	    $(ARITHMETIC_TESTS) tests/tables/test_workbooks.py \
	    tests/loads/test_processes.py tests/loads/test_distributions.py \
	    tests/experiment/test_layouts.py tests/experiment/test_remedies.py \
	    tests/models/test_failure_times.py tests/analysis/test_duration_curve.py \
	    tests/analysis/test_weak_tail.py::test_a_warning_about_a_specimen_names_it \
	    tests/schema/test_service_loads.py tests/display tests/job/test_stored_formats.py \
	    tests/report/test_first_page.py tests/drafting/test_from_tables.py

# The kernels as an x86 processor without AVX-512 compiles them.
test-avx2: install
	NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma "$(BIN)/pytest" -n 2 \
	    $(ARITHMETIC_TESTS) tests/models/test_failure_times.py tests/models/test_likelihoods.py \
	    tests/models/test_critical_effects.py::test_critical_effects_against_bisection \
	    tests/inference/test_assessment.py::test_kernel_density_is_near_the_exact_likelihood

# Default fits of 30 simulated experiments, of which 29 must converge.
test-defaults: install
	RANKS=$(RANKS) "$(BIN)/python" benchmarks/defaults.py

test-errors: install
	"$(BIN)/python" -m tests.studies.scatter 40

# How often `fits_data` fails on right models and on a wrong one, and whether its remedy works.
test-verdicts: install
	"$(BIN)/python" -m tests.studies.verdicts right
	"$(BIN)/python" -m tests.studies.verdicts bent
	"$(BIN)/python" -m tests.studies.verdicts least-squares

# How often `forecast` fails on a right law and on a wrong one, and a plan against real refits.
test-forecasts: install
	"$(BIN)/python" -m tests.studies.forecasts right
	"$(BIN)/python" -m tests.studies.forecasts bent
	"$(BIN)/python" -m tests.studies.forecasts refits

# 5,000 tables with headers, units and stray columns drawn at random: none is silently misread.
test-tables: install
	"$(BIN)/python" -m tests.studies.random_tables 5000

test-mutations: install
	"$(BIN)/python" -m tests.studies.mutations

bench: install
	"$(BIN)/pip" install --quiet --constraint constraints.txt --editable '.[bench]'
	"$(BIN)/python" benchmarks/kernels.py
	"$(BIN)/python" benchmarks/sampling.py
	"$(BIN)/python" benchmarks/ablation.py
	"$(BIN)/python" benchmarks/nested.py
	"$(BIN)/python" benchmarks/jobs.py
	"$(BIN)/python" benchmarks/specimen_loads.py
	"$(BIN)/python" benchmarks/scaling.py
	"$(BIN)/python" benchmarks/whole_job.py
	"$(BIN)/python" benchmarks/decisions.py
