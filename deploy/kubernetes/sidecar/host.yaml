# An FDI host with the service as its native sidecar. Needs Kubernetes 1.29 or later.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fdi-host
spec:
  serviceName: fdi-host
  selector:
    matchLabels: {app.kubernetes.io/name: fdi-host}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fdi-host}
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
      initContainers:
        - name: fdi-opcua
          image: fdi-opcua
          # This makes it a sidecar: it is ready before the host starts, and stops after it.
          restartPolicy: Always
          args: [serve]
          env:
            - {name: FDI_OPCUA_CONFIG, value: /etc/fdi-opcua/config.toml}
          ports:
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
            requests: {cpu: 100m, memory: 64Mi}
            # Large requests may take 1 GiB together.
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/fdi-opcua, readOnly: true}
            - {name: devices, mountPath: /run/secrets/devices, readOnly: true}
            - {name: socket, mountPath: /run/fdi-opcua}
            - {name: state, mountPath: /var/lib/fdi-opcua}
      containers:
        # Your host. It calls unix:/run/fdi-opcua/api.sock, and sees no password or key.
        - name: fdi-host
          image: fdi-host
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: socket, mountPath: /run/fdi-opcua}
      volumes:
        - name: config
          configMap: {name: fdi-opcua-sidecar}
        - name: devices
          secret:
            secretName: fdi-opcua-devices
            defaultMode: 0440
            items: [{key: operator, path: operator}]
        - name: socket
          emptyDir: {medium: Memory, sizeLimit: 1Mi}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
