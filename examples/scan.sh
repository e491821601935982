#!/usr/bin/env bash
# scan.sh [GDS [SERVICE]] streams the devices that a GDS lists, as JSON. Needs only grpcurl.
# The defaults are those of `fdi-opcua demo`.
set -euo pipefail
gds=${1:-opc.tcp://127.0.0.1:4841}
service=${2:-127.0.0.1:50051}

# The request goes through standard input, since an address may hold a password.
escaped=${gds//\\/\\\\}
grpcurl -plaintext -d @ "$service" fdi.opcua.v1.CommunicationService/Scan <<JSON
{"gds_url": "${escaped//\"/\\\"}"}
JSON
