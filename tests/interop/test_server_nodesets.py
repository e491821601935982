"""Our nodes, as asyncua sees them, against the published NodeSets."""

import os
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
import type_tables
from asyncua import ua
from ua_client import IDS, nid

pytest_plugins = ["server_fixtures"]
NPM = Path(__file__).parent / "node_modules/node-opcua-nodesets/nodesets"
# The simulator has this beside DI's own EnumStrings, and its node ids are promised.
RELEASED = ua.NodeId("i=6244.EnumValues", 2)


class NodeSet:
    """A published file, in the namespace indexes of a server."""

    def __init__(self, path, namespaces):
        root = ElementTree.parse(path).getroot()
        self.indexes = [
            0,
            *(namespaces.index(it.text) for it in root.iterfind("{*}NamespaceUris/*")),
        ]
        self.own = namespaces.index(root.find("{*}Models/*").get("ModelUri"))
        self.aliases = {it.get("Alias"): it.text for it in root.iterfind("{*}Aliases/*")}
        self.nodes = {self.id(it.get("NodeId")): it for it in root if it.get("NodeId")}
        self.links = {node: set() for node in self.nodes}
        for node, element in self.nodes.items():
            for it in element.iterfind("{*}References/*"):
                kind, end = self.id(it.get("ReferenceType")), self.id(it.text)
                is_forward = it.get("IsForward") != "false"
                self.links[node].add((kind, is_forward, end))
                self.links.get(end, set()).add((kind, not is_forward, node))

    def id(self, text):
        node = ua.NodeId.from_string(self.aliases.get(text, text).strip())
        return ua.NodeId(node.Identifier, self.indexes[node.NamespaceIndex])

    def describe(self, node):
        it = self.nodes[node]
        index, name = re.fullmatch(r"(?:(\d+):)?(.*)", it.get("BrowseName")).groups("0")
        kind = it.tag.partition("}UA")[2]
        said = {"kind": kind, "BrowseName": ua.QualifiedName(name, self.indexes[int(index)])}
        if kind.endswith("Type"):
            said["IsAbstract"] = it.get("IsAbstract") == "true"
        if kind == "ReferenceType":
            said["Symmetric"] = it.get("Symmetric") == "true"
        if kind.startswith("Variable"):
            said["DataType"] = self.id(it.get("DataType", "i=24"))
            said["ValueRank"] = int(it.get("ValueRank", -1))
        return said

    def arguments(self, node):
        return [
            (
                it.findtext("{*}Name"),
                self.id(it.findtext("{*}DataType/*")),
                int(it.findtext("{*}ValueRank")),
            )
            for it in self.nodes[node].iterfind(".//{*}Argument")
        ]

    def fields(self, node):
        return [
            (it.get("Name"), int(it.get("Value")))
            if it.get("Value")
            else (it.get("Name"), self.id(it.get("DataType", "i=24")), int(it.get("ValueRank", -1)))
            for it in self.nodes[node].iterfind("{*}Definition/*")
        ]


def shape(it):
    if isinstance(it, ua.EnumField):
        return it.Name, it.Value
    return it.Name, it.DataType, it.ValueRank


@pytest.mark.parametrize("model", ["", "Di.", "Fdi7."])
def test_our_nodes_are_those_of_the_published_nodeset(space, model):
    folder = os.environ.get("FDI_NODESETS") if model == "Fdi7." else NPM
    if not folder or (model == "Fdi7." and not any("FDI7" in uri for uri in space.namespaces)):
        pytest.skip("FDI_NODESETS names no folder, or this server has no FDI-7")
    published = NodeSet(Path(folder) / f"Opc.Ua.{model}NodeSet2.xml", space.namespaces)
    defining = [
        (IDS.HasSubtype, False),
        (IDS.HasTypeDefinition, True),
        (IDS.HasModellingRule, True),
    ]

    def faults(node, it):
        if node.NamespaceIndex != published.own or node == RELEASED:
            return
        if node not in published.nodes:
            yield "it is not published"
            return
        for name, value in published.describe(node).items():
            if getattr(it, name) != value:
                yield f"{name} is {getattr(it, name)}, not {value}"
        for kind, is_forward, end in published.links[node] - set(it.links):
            rule = (nid(IDS.HasModellingRule), True, nid(IDS.ModellingRule_Mandatory))
            is_mandatory = is_forward and rule in published.links.get(end, ())
            if (
                (kind.Identifier, is_forward) in defining
                or is_mandatory
                or (is_forward and end in space)
            ):
                yield f"it lacks {kind.to_string()} to {end.to_string()}"
        for kind, is_forward, end in set(it.links) - published.links[node]:
            # Each server lists its own modelling rules.
            if (
                is_forward
                and end.NamespaceIndex == published.own
                and node != nid(2996)
                and end != RELEASED
            ):
                yield f"it adds {kind.to_string()} to {end.to_string()}"
        if (arguments := published.arguments(node)) and arguments != [*map(shape, it.Value or [])]:
            yield "other arguments"
        if fields := published.fields(node):
            own = [*map(shape, it.DataTypeDefinition.Fields)] if it.DataTypeDefinition else []
            if own[-len(fields) :] != fields:
                yield f"the fields {own}"

    assert any(node.NamespaceIndex == published.own for node in space)
    space.check(faults)


def test_the_committed_tables_are_what_their_script_makes():
    assert [path for path, text in type_tables.tables().items() if path.read_text() != text] == []
