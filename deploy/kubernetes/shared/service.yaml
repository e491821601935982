# One service for several hosts, with mutual TLS. For more than one replica, use ../fleet.
apiVersion: v1
kind: Service
metadata:
  name: fdi-opcua
spec:
  selector: {app.kubernetes.io/name: fdi-opcua}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: fdi-opcua-replicas
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: fdi-opcua}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: admin, port: 9464, targetPort: admin}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fdi-opcua
spec:
  serviceName: fdi-opcua-replicas
  podManagementPolicy: Parallel
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: fdi-opcua}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fdi-opcua}
    spec:
      automountServiceAccountToken: false
      # Kubernetes would set variables that start with FDI_OPCUA_.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: fdi-opcua}
      containers:
        - name: fdi-opcua
          image: fdi-opcua
          args: [serve]
          env:
            - {name: FDI_OPCUA_CONFIG, value: /etc/fdi-opcua/config.toml}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: admin, containerPort: 9464}
          startupProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 1
            failureThreshold: 30
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /livez, port: admin}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 128Mi}
            # Large requests may take 1 GiB together.
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/fdi-opcua, readOnly: true}
            - {name: identity, mountPath: /run/secrets/identity, readOnly: true}
            - {name: tls, mountPath: /run/secrets/tls, readOnly: true}
            - {name: state, mountPath: /var/lib/fdi-opcua}
            - {name: trusted, mountPath: /var/lib/fdi-opcua/trusted/certs, readOnly: true}
            - {name: crl, mountPath: /var/lib/fdi-opcua/trusted/crl, readOnly: true}
      volumes:
        - name: config
          configMap: {name: fdi-opcua}
        - name: identity
          secret: {secretName: fdi-opcua-identity, defaultMode: 0440}
        - name: tls
          secret: {secretName: fdi-opcua-tls, defaultMode: 0440}
        - name: trusted
          configMap: {name: fdi-opcua-trusted}
        - name: crl
          configMap: {name: fdi-opcua-crl, optional: true}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
