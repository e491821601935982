"""A server's whole address space, as asyncua browses and reads it."""

import struct
from types import SimpleNamespace

from asyncua import ua
from ua_client import IDS, A, nid, status, target, way


def read_all(session, targets):
    """An answer that cannot be decoded is traced to its attribute, and counts as its status."""
    try:
        return session.ask("Read", NodesToRead=targets).Results
    except (struct.error, ua.UaError, AssertionError):
        if half := len(targets) // 2:
            return read_all(session, targets[:half]) + read_all(session, targets[half:])
        return [ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadDecodingError))]


class Space(dict):
    """Every node that references lead to from the root, by its id."""

    def __init__(self, session):
        self.namespaces, waiting = session.value(IDS.Server_NamespaceArray), {nid(84)}
        while waiting:
            batch = [waiting.pop() for _ in range(min(len(waiting), 90))]
            pages = session.browse(*(way(node, direction=2) for node in batch))
            targets = [target(node, attribute) for node in batch for attribute in A]
            values = iter(read_all(session, targets))
            for node, page in zip(batch, pages, strict=True):
                assert status(page) == "Good", f"a reference leads to {node}"
                references = page.References
                while page.ContinuationPoint:
                    [page] = session.browse_next(page.ContinuationPoint)
                    references += page.References
                read = {attribute.name: next(values) for attribute in A}
                plain = {name: value.Value.Value for name, value in read.items()}
                kind = ua.NodeClass(plain["NodeClass"]).name
                links = [(r.ReferenceTypeId, r.IsForward, nid(r.NodeId)) for r in references]
                self[node] = SimpleNamespace(
                    **plain, kind=kind, read=read, references=references, links=links
                )
            waiting |= {end for node in batch for *_, end in self[node].links}
            waiting -= self.keys()

    def ends(self, node, kind, is_forward=True):
        return [end for k, f, end in self[node].links if (k, f) == (nid(kind), is_forward)]

    def lineage(self, node):
        above = self.ends(node, IDS.HasSubtype, False)
        return [node, *self.lineage(above[0])] if above else [node]

    def children(self, node):
        ends = self.ends(node, IDS.HasComponent) + self.ends(node, IDS.HasProperty)
        return {self[end].BrowseName.to_string(): end for end in ends}

    def check(self, find_faults):
        faults = [
            f"{node.to_string()} {it.BrowseName.Name}: {fault}"
            for node, it in self.items()
            for fault in find_faults(node, it)
        ]
        assert not faults, f"{len(faults)} faults:\n" + "\n".join(sorted(faults)[:50])
