name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: python -m pip install -e ".[dev]" lief
      - run: ruff check . .ci
      - run: ruff format --check . .ci
      - run: lint-imports --no-cache
      - run: mypy
      - run: mkdocs build
      - name: OR-Tools exports our names on every system
        run: python .ci/check_or_tools_wheels.py

  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - name: Keep the line endings of the test data
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - name: CBC and GLPK
        if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install --yes coinor-cbc glpk-utils
      - name: CBC and GLPK
        if: runner.os == 'macOS'
        run: brew install cbc glpk
      - name: The wheel alone, outside the checkout
        run: |
          python -m pip install .
          cp .ci/check_install.py examples/hospitals.csv "$RUNNER_TEMP"
          cd "$RUNNER_TEMP"
          python -I check_install.py hospitals.csv
      - run: python -m pip install -e ".[test]"
      - run: python -m pytest -n auto

  lowest-versions:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/lowest-versions

  commercial-solvers:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - name: The free editions, which solve small models
        run: python -m pip install -e ".[test]" gurobipy cplex xpress
      - run: python -m pytest tests/solvers/test_every_solver.py -k "gurobi or cplex or xpress or meant_to_try"
        env:
          NBPMATCH_SOLVERS: gurobi cplex xpress

  without-or-tools:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.15"
      - run: |
          python -m pip install .
          cp .ci/check_install.py examples/hospitals.csv "$RUNNER_TEMP"
          cd "$RUNNER_TEMP"
          python -I check_install.py hospitals.csv
