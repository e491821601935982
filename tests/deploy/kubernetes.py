"""Renders a Kustomize folder, and starts a container of it with what the manifests give it."""

import subprocess

import yaml
from sandbox import ROOT, Host, Sandbox


def render(name):
    command = ["kubectl", "kustomize", ROOT / "deploy/kubernetes" / name]
    return subprocess.check_output(command, text=True, timeout=60)


class Manifests:
    """`created` has the files of each Secret and ConfigMap that the operator makes."""

    def __init__(self, name, created=None):
        documents = list(yaml.safe_load_all(render(name)))
        self.objects = {(each["kind"], each["metadata"]["name"]): each for each in documents}
        self.files = dict(created or {}) | {
            name: {key: text.encode() for key, text in each["data"].items()}
            for (kind, name), each in self.objects.items()
            if kind == "ConfigMap"
        }

    def workloads(self):
        return {
            name: each["spec"]
            for (_, name), each in self.objects.items()
            if "template" in each.get("spec", {})
        }


class Pod:
    """Another Pod in the same `directory` has the same claims, and new temporary volumes."""

    def __init__(self, directory, manifests, workload, host=None, names=None):
        spec, self.host = manifests.workloads()[workload], host or Host()
        pod, self.volumes = spec["template"]["spec"], {}
        for claim in spec.get("volumeClaimTemplates", []):
            self.volumes[claim["metadata"]["name"]] = directory / claim["metadata"]["name"]
        for volume in pod["volumes"]:
            self.volumes[volume["name"]] = directory / self.host.name / volume["name"]
        for folder in self.volumes.values():
            folder.mkdir(parents=True, exist_ok=True)
        for volume in pod["volumes"]:
            if source := volume.get("secret") or volume.get("configMap"):
                project(self.volumes[volume["name"]], source, manifests.files)

        self.container = [*pod.get("initContainers", []), *pod["containers"]][0]
        mounts = [
            (self.volumes[mount["name"]], mount["mountPath"], mount.get("readOnly", False))
            for mount in self.container["volumeMounts"]
        ]
        variables = {each["name"]: each["value"] for each in self.container.get("env", [])}
        self.ports = {port["name"]: port["containerPort"] for port in self.container["ports"]}
        self.sandbox = Sandbox(directory, self.host, mounts, variables, names)
        self.command = [*self.container.get("command", ["fdi-opcua"]), *self.container["args"]]

    def start(self):
        """Returns once every HTTP probe succeeds."""
        process = self.sandbox.start(*self.command)
        for kind in ["startupProbe", "readinessProbe", "livenessProbe"]:
            if probe := self.container.get(kind, {}).get("httpGet"):
                self.sandbox.await_page(process, self.ports[probe["port"]], probe["path"])
        return process


def project(folder, source, created):
    """Lays files out as the kubelet does: as links through a hidden folder."""
    name = source.get("secretName") or source["name"]
    files = created.get(name, {}) if source.get("optional") else created[name]
    if "items" in source:
        files = {item["path"]: files[item["key"]] for item in source["items"]}
    (folder / "..1").mkdir()
    (folder / "..data").symlink_to("..1")
    for key, content in files.items():
        (folder / "..1" / key).write_bytes(content)
        (folder / "..1" / key).chmod(source.get("defaultMode", 0o644))
        (folder / key).symlink_to(f"..data/{key}")
