# This workflow has been checked with actionlint, but has not yet run on GitHub.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: python:3.11-bookworm
      # The Slurm test puts its nodes in namespaces of their own.
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      # The checkout belongs to another user, and the install test clones it.
      - run: git config --global --add safe.directory '*'
      - run: .ci/run
