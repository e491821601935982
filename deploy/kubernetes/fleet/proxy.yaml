apiVersion: apps/v1
kind: Deployment
metadata:
  name: fdi-opcua-proxy
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: fdi-opcua-proxy}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fdi-opcua-proxy}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: envoy
          image: envoyproxy/envoy:v1.40.2
          command: [envoy]
          args: [--config-path, /etc/envoy/envoy.yaml, --concurrency, "2", --disable-hot-restart]
          ports:
            - {name: grpc, containerPort: 50051}
          readinessProbe:
            tcpSocket: {port: grpc}
          resources:
            requests: {cpu: 500m, memory: 128Mi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/envoy, readOnly: true}
            - {name: tls, mountPath: /run/secrets/tls, readOnly: true}
      volumes:
        - name: config
          configMap: {name: fdi-opcua-proxy}
        - name: tls
          secret: {secretName: fdi-opcua-proxy-tls, defaultMode: 0440}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fdi-opcua
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: fdi-opcua}
