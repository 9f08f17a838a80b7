# The nodes' image, for hosts whose own executable cannot run in the engine (macOS, or another
# architecture). From the project's root:
#
#   docker build -f compose/Dockerfile -t panini-testbed:latest .
#   orchestrator run --image panini-testbed:latest
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin orchestrator

FROM debian:bookworm-slim
# The SDK needs CA roots even for plain HTTP.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/roots.pem
COPY --from=build /source/target/release/orchestrator /orchestrator
# A volume mounted here takes on this owner, so an observer can write to it.
RUN install -d -o 65534 -g 65534 /data
ENV SSL_CERT_FILE=/etc/roots.pem
USER 65534:65534
ENTRYPOINT ["/orchestrator"]
