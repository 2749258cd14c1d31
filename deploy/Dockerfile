# Build from the top of the repository:
#
#   docker build --file deploy/Dockerfile --tag aclbridge:0.1.0 .

FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo install --locked --path . --root /installed

# The C library and the CA certificates, with no shell or package manager.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /installed/bin/aclbridge /usr/local/bin/aclbridge
COPY LICENSE /usr/share/doc/aclbridge/LICENSE
# A number, so that Kubernetes can verify runAsNonRoot.
USER 65532:65532
EXPOSE 8080 9090
ENTRYPOINT ["/usr/local/bin/aclbridge"]
CMD ["serve", "--config", "/etc/aclbridge/aclbridge.toml"]
