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
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cargo/registry
            target/release/.fingerprint
            target/release/build
            target/release/deps
          key: cargo-1.95-${{ runner.os }}-${{ hashFiles('Cargo.lock', 'Cargo.toml') }}
          restore-keys: cargo-1.95-${{ runner.os }}-
      # .ci/run installs Podman and Compose with it.
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      # Some tests make network namespaces and mounts, which takes root.
      - name: Format, lints and tests
        run: sudo --preserve-env env "PATH=$PATH" "RUSTUP_HOME=$HOME/.rustup" "CARGO_HOME=$HOME/.cargo" .ci/run
      - name: Give the build back to the runner, which saves it
        if: always()
        run: sudo chown -R "$USER" target ~/.cargo
      - name: The orchestrator without Nym
        run: cargo check --release --locked -p panini-orchestrator --no-default-features
      - uses: actions/checkout@v4
        with:
          repository: rustsec/advisory-db
          path: target/advisory-db
      - name: Known advisories
        run: cargo install --locked cargo-audit && .ci/advisories target/advisory-db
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
