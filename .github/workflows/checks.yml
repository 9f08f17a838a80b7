name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install 1.95 --component clippy,rustfmt && rustup default 1.95
      # .ci/run installs Podman and Compose with it.
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      # Some tests make network namespaces and mounts, which takes root.
      - name: Format, lints and tests
        run: sudo --preserve-env env "PATH=$PATH" "RUSTUP_HOME=$HOME/.rustup" "CARGO_HOME=$HOME/.cargo" .ci/run
      - name: Smoke test
        run: >-
          target/release/orchestrator run --receivers 4 --rounds 20 --max-p50 2s
          --out smoke --junit smoke/junit.xml --summary "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: smoke-test-report
          path: smoke
          if-no-files-found: ignore
