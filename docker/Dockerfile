# From the repository's root:   docker build -f docker/Dockerfile -t fdi-opcua .
# With a binary built outside:  docker/build-static dist, then add --build-arg BINARY=prebuilt
ARG BINARY=built

FROM rust:1.95-bookworm AS built
ARG FEATURES=""
WORKDIR /source
COPY . .
RUN docker/build-static /dist "${FEATURES}"

FROM scratch AS prebuilt
COPY dist /dist

# hadolint ignore=DL3006
FROM ${BINARY} AS binary

FROM scratch
LABEL org.opencontainers.image.title="fdi-opcua" \
      org.opencontainers.image.description="An FDI Communication Server for OPC UA" \
      org.opencontainers.image.licenses="MIT OR Apache-2.0"
COPY --from=binary /dist/fdi-opcua /usr/local/bin/
# A new volume takes its owner from here.
COPY --from=binary --chown=65532:65532 /dist/state /var/lib/fdi-opcua
# Not FDI_OPCUA_STATE_DIR, which would override a configuration file.
ENV PATH=/usr/local/bin STATE_DIRECTORY=/var/lib/fdi-opcua
USER 65532:65532
VOLUME /var/lib/fdi-opcua
HEALTHCHECK --interval=10s --timeout=5s CMD ["fdi-opcua", "health", "--timeout", "4s"]
ENTRYPOINT ["fdi-opcua"]
CMD ["serve"]
