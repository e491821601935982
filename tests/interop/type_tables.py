"""Makes the server's type tables from the published NodeSets. Run it to write them anew.

A table holds the nodes that are named below, and all that those need: supertypes, type definitions,
data types, encodings and mandatory children. FDI's NodeSets are not on npm, so FDI_NODESETS names
their folder; without it, their table is left as it is.
"""

import json
import os
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).parents[2]
NPM = ROOT / "tests/interop/node_modules/node-opcua-nodesets/nodesets"
PREFIXES = {
    "http://opcfoundation.org/UA/": "",
    "http://opcfoundation.org/UA/DI/": "DI:",
    "http://fdi-cooperation.com/OPCUA/FDI7/": "FDI7:",
}
TABLES = {
    "": "src/ua/server/space/standard.jsonl",
    "DI:": "src/model/di.jsonl",
    "FDI7:": "src/model/fdi7.jsonl",
}
HAS_RULE, HAS_ENCODING, HAS_TYPE, HAS_SUBTYPE, HAS_INTERFACE = "37", "38", "40", "45", "17603"
AGGREGATES = {"46", "47"}
RULES = ["78", "80", "11508", "11510"]
MANDATORY = {"78", "11510"}
STRUCTURE, ENUMERATION, SERVER = "22", "29", "2253"


def ids(prefix, numbers):
    return [prefix + number for number in numbers.split()]


# With their mandatory children.
NAMED = [
    # The folders, the modelling rules and the Server object.
    *ids("", "84 85 86 87 88 89 90 91 93 3048 17708 2253"),
    *RULES,
    # Its optional parts that we have.
    *ids("", "11492 12873 11715 15957 11702 11703 12911 11704 11705 11707 11709 11710 11711 11712"),
    *ids("", "11714 24095 24096 24097 24098 24099 24100 24104 31916"),
    # Events and conditions.
    *ids("", "2041 2130 2787 2788 3035 2915 3875 12912 11163"),
    # Analog values, enumerators, and the records of a discovery server.
    *ids("", "2368 17570 7594 308 12189"),
    *ids("DI:", "5001 6078 6094 6095 15001"),
    *ids("FDI7:", "15009"),
]
# With their optional children too.
WHOLE = [
    *ids("DI:", "1001 15063 1002 1006 6247 6308"),
    *ids("FDI7:", "11 93 233 1913 2133 1378 1742 2050"),
]
# Diagnostics are off, and then their variables cannot be read (Part 5, 6.3.3).
DIAGNOSTICS, ENABLED_FLAG = "2274", "2294"


class Model:
    def __init__(self, files):
        self.nodes, self.resolvers, self.references = {}, {}, {}
        for file in files:
            self.load(ElementTree.parse(file).getroot())
        # The NodeSet leaves it to each server to list its modelling rules.
        self.references |= {("2996", "35", rule): True for rule in RULES}
        self.forward, self.inverse = {}, {}
        for source, kind, target in self.references:
            self.forward.setdefault(source, []).append((kind, target))
            self.inverse.setdefault(target, []).append((kind, source))

    def load(self, root):
        prefixes = ["", *(PREFIXES[uri.text] for uri in root.iterfind("{*}NamespaceUris/{*}Uri"))]
        aliases = {alias.get("Alias"): alias.text for alias in root.iterfind("{*}Aliases/*")}

        def resolve(text, is_name=False):
            if is_name:
                index, _, name = text.partition(":")
                return prefixes[int(index)] + name if index.isdigit() else text
            namespace, _, number = aliases.get(text, text).strip().rpartition("i=")
            return prefixes[int(namespace[3:-1] or 0)] + number

        for node in root.iterfind("*[@NodeId]"):
            own = resolve(node.get("NodeId"))
            self.nodes[own], self.resolvers[own] = node, resolve
            for reference in node.iterfind("{*}References/*"):
                ends = [own, resolve(reference.text)]
                source, target = ends[::-1] if reference.get("IsForward") == "false" else ends
                self.references[source, resolve(reference.get("ReferenceType")), target] = True

    def kind(self, node):
        return self.nodes[node].tag.rpartition("}UA")[2]

    def name(self, node):
        return self.resolvers[node](self.nodes[node].get("BrowseName"), is_name=True)

    def targets(self, node, *kinds):
        return [target for kind, target in self.forward.get(node, []) if kind in kinds]

    def sources(self, node, *kinds):
        return [source for kind, source in self.inverse.get(node, []) if kind in kinds]

    def above(self, node, *kinds):
        """The node, and each one above it."""
        parents = self.sources(node, *kinds)
        return [node, *self.above(parents[0], *kinds)] if parents else [node]

    def is_mandatory(self, child, parent):
        if rules := self.targets(child, HAS_RULE):
            return rules[0] in MANDATORY
        if self.kind(parent) in ("DataType", "Method"):
            return True
        # The child of an instance is as mandatory as its declaration.
        return any(
            self.name(declared) == self.name(child) and self.is_mandatory(declared, holder)
            for own_type in self.targets(parent, HAS_TYPE)
            for holder in self.above(own_type, HAS_SUBTYPE)
            for declared in self.targets(holder, *AGGREGATES)
        )

    def fields(self, node):
        """Of a structure, with those of its supertypes."""
        return [
            [
                field.get("Name"),
                self.resolvers[holder](field.get("DataType", "i=24")),
                int(field.get("ValueRank", -1)),
            ]
            for holder in reversed(self.above(node, HAS_SUBTYPE))
            for field in self.nodes[holder].iterfind("{*}Definition/{*}Field")
        ]

    def arguments(self, node):
        return [
            [
                argument.findtext("{*}Name"),
                self.resolvers[node](argument.findtext("{*}DataType/{*}Identifier")),
                int(argument.findtext("{*}ValueRank")),
            ]
            for argument in self.nodes[node].iterfind(".//{*}Argument")
        ]

    def data_type(self, node):
        return self.resolvers[node](self.nodes[node].get("DataType", "i=24"))

    def needs(self, node, is_whole):
        yield from self.sources(node, HAS_SUBTYPE)
        yield from self.targets(node, HAS_TYPE, HAS_RULE, HAS_INTERFACE)
        for encoding in self.targets(node, HAS_ENCODING):
            if self.name(encoding) == "Default Binary":
                yield encoding
        if self.kind(node).startswith("Variable"):
            yield self.data_type(node)
            yield from (data_type for _, data_type, _ in self.arguments(node))
        if STRUCTURE in self.above(node, HAS_SUBTYPE):
            yield from (data_type for _, data_type, _ in self.fields(node))
        for child in self.targets(node, *AGGREGATES):
            is_own = prefix_of(child) == prefix_of(node)
            if is_own and (is_whole or self.is_mandatory(child, node)):
                yield child

    def chosen(self):
        def is_basic(node):
            above = self.above(node, HAS_SUBTYPE)[1:]
            is_simple = self.kind(node) == "DataType" and not {STRUCTURE, ENUMERATION} & {*above}
            return self.kind(node) == "ReferenceType" or (is_simple and not prefix_of(node))

        waiting = [n for n in self.nodes if is_basic(n) or n in NAMED or n in WHOLE]
        chosen = set()
        while waiting:
            if (node := waiting.pop()) not in chosen:
                chosen.add(node)
                is_whole = self.above(node, *AGGREGATES)[-1] in WHOLE
                waiting.extend(self.needs(node, is_whole))
        return chosen

    def value(self, node):
        element, above = self.nodes[node], self.above(node, *AGGREGATES)
        if SERVER in above and "11715" not in above and not self.arguments(node):
            return "unreadable" if DIAGNOSTICS in above and node != ENABLED_FLAG else "server"
        if self.name(node) == "IsNamespaceSubset" and not self.targets(node, HAS_RULE):
            return {"boolean": True}
        if arguments := self.arguments(node):
            return {"arguments": arguments}
        if enumerators := element.findall(".//{*}EnumValueType"):
            pairs = [(e.findtext("{*}Value"), e.findtext(".//{*}Text")) for e in enumerators]
            return {"enumerators": [[int(number), text] for number, text in pairs]}
        if texts := element.findall("{*}Value/{*}ListOfLocalizedText//{*}Text"):
            return {"texts": [text.text for text in texts]}
        if numbers := element.findall("{*}Value/{*}ListOfInt32/*"):
            return {"numbers": [int(number.text) for number in numbers]}
        for tag, key in [("String", "string"), ("DateTime", "time")]:
            if text := (element.findtext("{*}Value/{*}" + tag) or "").strip():
                return {key: text}
        return None

    def line(self, node, chosen):
        element, kind = self.nodes[node], self.kind(node)
        order = list(TABLES).index

        def references(all_of_them, is_forward):
            return [
                [reference, other]
                for reference, other in all_of_them.get(node, [])
                if other in chosen and order(prefix_of(other)) < order(prefix_of(node)) + is_forward
            ]

        line = {"id": node, "class": kind, "name": self.name(node)}
        line["abstract"] = element.get("IsAbstract") == "true"
        line["symmetric"] = element.get("Symmetric") == "true"
        line["inverse"] = element.findtext("{*}InverseName")
        line["notifier"] = node == SERVER
        if kind.startswith("Variable"):
            line["type"], line["rank"] = self.data_type(node), int(element.get("ValueRank", -1))
            lengths = [int(n) for n in element.get("ArrayDimensions", "").split(",") if n]
            line["dimensions"] = lengths if any(lengths) else None
            line["value"] = self.value(node) if kind == "Variable" else None
        if kind == "Method":
            lists = [n for n in self.targets(node, "46") if self.name(n) == "InputArguments"]
            line["inputs"] = [argument for node in lists for argument in self.arguments(node)]
            line["executable"] = not self.targets(node, HAS_RULE)
        above = self.above(node, HAS_SUBTYPE)[1:]
        if STRUCTURE in above:
            line["fields"] = self.fields(node)
        elif kind == "DataType":
            fields = element.iterfind("{*}Definition/{*}Field")
            line["enumerators"] = [[int(f.get("Value")), f.get("Name")] for f in fields]
        line["to"], line["from"] = references(self.forward, 1), references(self.inverse, 0)
        kept = {key: value for key, value in line.items() if value}
        return json.dumps(kept, separators=(",", ":")) + "\n"


def prefix_of(node):
    return node[: node.rfind(":") + 1]


def fdi_nodeset():
    folder = os.environ.get("FDI_NODESETS")
    return Path(folder) / "Opc.Ua.Fdi7.NodeSet2.xml" if folder else None


def tables():
    """The text of each table, by its path."""
    files = [NPM / "Opc.Ua.NodeSet2.xml", NPM / "Opc.Ua.Di.NodeSet2.xml", fdi_nodeset()]
    model = Model(filter(None, files))
    chosen, texts = model.chosen(), {}
    for node in model.nodes:
        if node in chosen:
            path = ROOT / TABLES[prefix_of(node)]
            texts[path] = texts.get(path, "") + model.line(node, chosen)
    return texts


if __name__ == "__main__":
    for path, text in tables().items():
        path.write_text(text)
