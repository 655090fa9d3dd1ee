# The steps of .ci/run that a container allows. docs/development.md says what is left out.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-latest
    # Debian, as root, like .ci/run.
    container: python:3.11-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: .ci/packages
      - run: make lint
      - run: make docs
      - run: make test-data
      # The tests whose data is not published skip here, as does the one that needs R.
      - run: make test test-slow
      - run: .ci/manual
      - run: .ci/wheel
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: site
