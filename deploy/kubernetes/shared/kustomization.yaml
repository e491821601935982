apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [service.yaml]
configMapGenerator:
  - name: fdi-opcua
    files: [config.toml]
images:
  - {name: fdi-opcua, newName: fdi-opcua, newTag: 0.1.0}
