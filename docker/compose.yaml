# The service and a simulated plant: docker compose -f docker/compose.yaml up --build
name: fdi-opcua

x-hardened: &hardened
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  fdi-opcua:
    <<: *hardened
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: fdi-opcua
    pull_policy: build
    environment:
      FDI_OPCUA_LISTEN: 0.0.0.0:50051
      FDI_OPCUA_ADMIN_LISTEN: 0.0.0.0:9464
      FDI_OPCUA_SCAN_GDS: opc.tcp://plant:4841
      # For this trial only: no TLS, no callers, and no check of the plant's first certificate.
      FDI_OPCUA_INSECURE: "true"
      FDI_OPCUA_TRUST: first-use
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:9464:9464
    volumes:
      - state:/var/lib/fdi-opcua
    stop_grace_period: 40s
    depends_on: [plant]

  plant:
    <<: *hardened
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        FEATURES: simulator
    image: fdi-opcua-simulator
    pull_policy: build
    command: [simulate, --listen, "0.0.0.0:4840"]
    tmpfs: [/tmp]
    healthcheck:
      disable: true

volumes:
  state:
