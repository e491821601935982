# shellcheck shell=bash
# Sourced from the repository's root: installs the tools, and builds the binary unless one is named.
tests/interop/install
if [ -z "${FDI_OPCUA_BINARY:-}" ]; then
  cargo build --locked
  FDI_OPCUA_BINARY="${CARGO_TARGET_DIR:-target}/debug/fdi-opcua"
fi
FDI_OPCUA_BINARY=$(realpath "$FDI_OPCUA_BINARY")
export FDI_OPCUA_BINARY PATH="$PWD/.tools/venv/bin:$PATH:/usr/sbin"
