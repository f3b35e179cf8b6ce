name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: debian:12
      # The sanitizers and the tests that trace or fork need more than Docker's usual profile.
      options: --init --cap-add=SYS_PTRACE --security-opt seccomp=unconfined
    steps:
      - name: Install git, so that the checkout has its history
        run: apt-get update && apt-get install -y --no-install-recommends git ca-certificates
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The `released` check builds past releases.
      - name: Run the tests and checks
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          .ci/run
      - uses: actions/upload-artifact@v4
        if: failure()
        with:
          name: logs
          path: build/check/*.log
