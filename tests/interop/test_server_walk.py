"""Every attribute and reference of both of our address spaces, by the rules of OPC UA Part 3."""

from ua_client import IDS, nid, status

pytest_plugins = ["server_fixtures"]
# Part 3, 5.9: the mandatory attributes of each class, and then the optional ones.
COMMON = (
    "NodeId NodeClass BrowseName DisplayName",
    """Description WriteMask UserWriteMask
    RolePermissions UserRolePermissions AccessRestrictions""",
)
ATTRIBUTES = {
    "Object": ("EventNotifier", ""),
    "Variable": (
        "Value DataType ValueRank AccessLevel UserAccessLevel Historizing",
        "ArrayDimensions MinimumSamplingInterval AccessLevelEx",
    ),
    "Method": ("Executable UserExecutable", ""),
    "ObjectType": ("IsAbstract", ""),
    "VariableType": ("DataType ValueRank IsAbstract", "Value ArrayDimensions"),
    "ReferenceType": ("IsAbstract Symmetric", "InverseName"),
    "DataType": ("IsAbstract", "DataTypeDefinition"),
}
BUILT_IN = {
    "NodeId": "NodeId DataType",
    "Int32": "NodeClass ValueRank",
    "QualifiedName": "BrowseName",
    "LocalizedText": "DisplayName Description InverseName",
    "UInt32": "WriteMask UserWriteMask AccessLevelEx",
    "Byte": "EventNotifier AccessLevel UserAccessLevel",
    "Boolean": "IsAbstract Symmetric Historizing Executable UserExecutable",
    "Double": "MinimumSamplingInterval",
}


def test_each_node_has_the_attributes_of_its_class(space):
    def faults(node, it):
        mandatory, optional = (
            f"{a} {b}".split() for a, b in zip(COMMON, ATTRIBUTES[it.kind], strict=True)
        )
        for name, result in it.read.items():
            allowed = ["Good"] * (name in mandatory + optional)
            allowed += ["BadAttributeIdInvalid"] * (name not in mandatory)
            if name == "Value" and it.kind == "Variable" and not it.AccessLevel & 1:
                allowed = ["BadNotReadable"]
            if status(result) not in allowed:
                yield f"{name} is {status(result)}"
        for kind, names in BUILT_IN.items():
            for name in names.split():
                if status(it.read[name]) == "Good" and it.read[name].Value.VariantType.name != kind:
                    yield f"{name} is no {kind}"
        if it.NodeId != node or not it.DisplayName.Text:
            yield "another id, or no name"
        if (
            it.kind == "ReferenceType"
            and not it.IsAbstract
            and it.Symmetric == bool(it.InverseName and it.InverseName.Text)
        ):
            yield "InverseName does not fit Symmetric"

    assert len(space) > 500
    space.check(faults)


def test_each_value_fits_its_data_type_and_rank(space):
    def faults(node, it):
        if it.kind != "Variable" or status(it.read["Value"]) != "Good":
            return
        value, declared = it.read["Value"].Value, space.lineage(it.DataType)
        if value.VariantType.name == "Null":
            # An array or a text may be null, and a declaration in a type need have no value.
            is_nullable = it.ValueRank >= 0 or it.DataType in (nid(24), nid(IDS.String))
            if not is_nullable and not space.ends(node, IDS.HasModellingRule) and is_instance(node):
                yield "a Good value is null"
            return
        own = nid(value.VariantType.value)
        if own == nid(22):
            elements = value.Value if value.is_array else [value.Value]
            fits = all(it.DataType in space.lineage(element.data_type) for element in elements)
        else:
            fits = (
                own in declared
                or it.DataType in space.lineage(own)
                or (own == nid(6) and nid(29) in declared)
            )
        rank = len(value.Dimensions or [0]) if value.is_array else -1
        if not fits or it.ValueRank not in (
            rank,
            -2,
            0 if rank > 0 else -3,
            -3 if rank == 1 else -2,
        ):
            yield f"{value} is no {it.DataType.to_string()} of rank {it.ValueRank}"

    def is_instance(node):
        above = space.ends(node, IDS.HasComponent, False) + space.ends(node, IDS.HasProperty, False)
        return not space[node].kind.endswith("Type") and all(map(is_instance, above))

    space.check(faults)


def test_each_reference_leads_back_and_describes_its_target(space):
    links = {(node, *link) for node, it in space.items() for link in it.links}

    def faults(node, it):
        if len(set(it.links)) != len(it.links):
            yield "a reference is there twice"
        for seen, (kind, is_forward, end) in zip(it.references, it.links, strict=True):
            other, definition = space[end], [*space.ends(end, IDS.HasTypeDefinition), nid(0)][0]
            if space[kind].IsAbstract:
                yield f"the abstract reference {kind}"
            # A type need not list its instances.
            is_one_way = kind in (nid(IDS.HasTypeDefinition), nid(IDS.HasModellingRule))
            if not is_one_way and (end, kind, not is_forward, node) not in links:
                yield f"no way back from {end}"
            shown = seen.BrowseName, seen.DisplayName, seen.NodeClass, nid(seen.TypeDefinition)
            if shown != (other.BrowseName, other.DisplayName, other.NodeClass, definition):
                yield f"{end} is described as {shown}"
        if len(space.ends(node, IDS.HasTypeDefinition)) != (it.kind in ("Object", "Variable")):
            yield "not one type definition"
        hierarchical = nid(IDS.HierarchicalReferences)
        has_parent = any(not f and hierarchical in space.lineage(k) for k, f, _ in it.links)
        if not has_parent and node != nid(84) and not space.ends(node, IDS.HasEncoding, False):
            yield "no parent"

    space.check(faults)


def test_each_instance_has_what_its_type_makes_mandatory(space):
    def faults(node, it):
        for own in space.ends(node, IDS.HasTypeDefinition):
            if space.ends(node, IDS.HasModellingRule):
                continue
            if space[own].IsAbstract:
                yield "its type is abstract"
            if it.kind == "Variable" and space[own].DataType not in space.lineage(it.DataType):
                yield "its DataType is not its type's"
            for holder in space.lineage(own):
                yield from missing(node, holder)

    def missing(node, declaration):
        present = space.children(node)
        for name, declared in space.children(declaration).items():
            rules = space.ends(declared, IDS.HasModellingRule)
            if name in present:
                yield from missing(present[name], declared)
                wanted, own = space[declared].DataType, space[present[name]].DataType
                if wanted and wanted not in space.lineage(own):
                    yield f"{name} has another DataType"
            elif rules == [nid(IDS.ModellingRule_Mandatory)]:
                yield f"it lacks {name}"

    space.check(faults)


def test_each_structure_and_enumeration_has_its_definition(space):
    def faults(node, it):
        above, definition = space.lineage(node)[1:], it.DataTypeDefinition
        if nid(IDS.Enumeration) in above and not (definition and definition.Fields):
            yield "no enumerators"
        if nid(IDS.Structure) in above:
            encodings = space.ends(node, IDS.HasEncoding) or [nid(0)] * it.IsAbstract
            if not definition or definition.BaseDataType != above[0]:
                yield "no definition, or another base"
            elif definition.DefaultEncodingId not in encodings:
                yield "another encoding"
            else:
                yield from (
                    f"{f.Name} has no type" for f in definition.Fields if f.DataType not in space
                )

    space.check(faults)
