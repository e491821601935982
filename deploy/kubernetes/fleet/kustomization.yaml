apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../shared, proxy.yaml]
# envoy.yaml names each replica.
replicas:
  - {name: fdi-opcua, count: 3}
configMapGenerator:
  - name: fdi-opcua
    behavior: replace
    files: [config.toml]
  - name: fdi-opcua-proxy
    files: [envoy.yaml]
patches:
  - patch: |
      apiVersion: v1
      kind: Service
      metadata:
        name: fdi-opcua
      spec:
        selector: {app.kubernetes.io/name: fdi-opcua-proxy}
  - patch: |
      apiVersion: apps/v1
      kind: StatefulSet
      metadata:
        name: fdi-opcua
      spec:
        template:
          spec:
            containers:
              - name: fdi-opcua
                volumeMounts:
                  - {name: callers, mountPath: /run/secrets/callers, readOnly: true}
            volumes:
              - name: callers
                secret: {secretName: fdi-opcua-callers, defaultMode: 0440}
