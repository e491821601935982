# Sends all calls for one device to one replica, and never sends a call twice.
static_resources:
  listeners:
    - name: hosts
      address:
        socket_address: {address: 0.0.0.0, port_value: 50051}
      filter_chains:
        - transport_socket:
            name: envoy.transport_sockets.tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              require_client_certificate: true
              common_tls_context:
                alpn_protocols: [h2]
                tls_certificates: &own-certificate
                  - certificate_chain: {filename: /run/secrets/tls/tls.crt}
                    private_key: {filename: /run/secrets/tls/tls.key}
                validation_context:
                  trusted_ca: {filename: /run/secrets/tls/ca.crt}
          filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: hosts
                # A Subscribe stream is silent while no value changes.
                stream_idle_timeout: 0s
                http2_protocol_options: &http2
                  connection_keepalive: {interval: 30s, timeout: 20s}
                http_filters:
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  virtual_hosts:
                    - name: fleet
                      domains: ["*"]
                      routes:
                        # Any replica would take it, and open a second session on the device.
                        - match:
                            safe_regex:
                              regex: .*/(Connect|Disconnect|Transfer|TransferBatch|Subscribe|Browse|Describe)
                            headers:
                              - {name: x-fdi-device, present_match: false}
                          direct_response:
                            status: 400
                            body:
                              inline_string: "nothing was sent; add the header x-fdi-device with the device's host:port"
                        - match: {prefix: /}
                          route:
                            cluster: replicas
                            # The replica keeps the caller's deadline, and says what was delivered.
                            timeout: 0s
                            hash_policy:
                              - header: {header_name: x-fdi-device}

  clusters:
    - name: replicas
      type: STRICT_DNS
      dns_refresh_rate: 2s
      connect_timeout: 1s
      lb_policy: RING_HASH
      ring_hash_lb_config: {minimum_ring_size: 1}
      common_lb_config:
        # A pod keeps its name, and so its devices, when its address changes.
        consistent_hashing_lb_config: {use_hostname_for_hashing: true}
        # However many replicas are dead, none of them gets a call.
        healthy_panic_threshold: {value: 0}
        # Otherwise a change of health waits for up to a second.
        update_merge_window: 0s
      load_assignment:
        cluster_name: replicas
        endpoints:
          # Each replica stands here twice. Envoy scales its ring to the lightest entry, so each has
          # 1,000 places however many are up. Otherwise one's loss moves the others' devices too.
          # The light entry has a port of its own, since Envoy merges entries with one address.
          - lb_endpoints:
              - load_balancing_weight: 1000
                endpoint: {address: {socket_address: {address: fdi-opcua-0.fdi-opcua-replicas, port_value: 50051}}}
              - load_balancing_weight: 1
                endpoint: {address: {socket_address: {address: fdi-opcua-0.fdi-opcua-replicas, port_value: 50052}}}
              - load_balancing_weight: 1000
                endpoint: {address: {socket_address: {address: fdi-opcua-1.fdi-opcua-replicas, port_value: 50051}}}
              - load_balancing_weight: 1
                endpoint: {address: {socket_address: {address: fdi-opcua-1.fdi-opcua-replicas, port_value: 50052}}}
              - load_balancing_weight: 1000
                endpoint: {address: {socket_address: {address: fdi-opcua-2.fdi-opcua-replicas, port_value: 50051}}}
              - load_balancing_weight: 1
                endpoint: {address: {socket_address: {address: fdi-opcua-2.fdi-opcua-replicas, port_value: 50052}}}
      circuit_breakers:
        thresholds:
          # This also stops the retries that a caller asks for with an x-envoy header.
          - {max_retries: 0, max_requests: 65536, max_pending_requests: 65536}
      health_checks:
        - grpc_health_check: {}
          interval: 0.5s
          no_traffic_interval: 0.5s
          timeout: 1.5s
          unhealthy_threshold: 2
          healthy_threshold: 2
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options: *http2
      transport_socket:
        name: envoy.transport_sockets.tls
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
          common_tls_context:
            alpn_protocols: [h2]
            tls_certificates: *own-certificate
            validation_context:
              trusted_ca: {filename: /run/secrets/tls/ca.crt}
              match_typed_subject_alt_names:
                - {san_type: DNS, matcher: {exact: fdi-opcua-replicas}}
