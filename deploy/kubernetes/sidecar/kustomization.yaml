apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [host.yaml]
configMapGenerator:
  - name: fdi-opcua-sidecar
    files: [config.toml]
images:
  - {name: fdi-opcua, newName: fdi-opcua, newTag: 0.1.0}
  - {name: fdi-host, newName: your-fdi-host, newTag: "1"}
