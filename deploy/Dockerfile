# Build from the top of the repository:
#
#   docker build --file deploy/Dockerfile --tag aclbridge:0.1.0 .

FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo install --locked --no-track --path . --root /image/usr/local
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
RUN ldd /image/usr/local/bin/aclbridge | grep --only-matching '/[^ ]*' \
    | xargs cp --dereference --parents --target-directory /image /etc/ssl/certs/ca-certificates.crt

# The program, the libraries that it links and the CA certificates: no shell or package manager.
FROM scratch
COPY --from=build /image /
COPY LICENSE /usr/share/doc/aclbridge/LICENSE
# A number, so that Kubernetes can verify runAsNonRoot.
USER 65532:65532
EXPOSE 8080 9090
ENTRYPOINT ["/usr/local/bin/aclbridge"]
CMD ["serve", "--config", "/etc/aclbridge/aclbridge.toml"]
