"""asyncua whose answers and model change on request: python fickle.py DIRECTORY PORT

Calling the method Do with the name of a `Plant` method runs it.
"""

import asyncio
import json
import struct
import sys

from asyncua import Server, ua
from asyncua.common.type_dictionary_builder import DataTypeDictionaryBuilder
from asyncua.server.internal_session import InternalSession
from asyncua.ua import uaerrors

DI = "http://opcfoundation.org/UA/DI/"
Types = ua.VariantType


def own(name):
    return ua.NodeId(name, 1)


class Plant:
    def __init__(self, server):
        self.server, self.busy_probes = server, 0

    async def add(self, name, variant, parent=None, rank=None, **options):
        parent = parent or self.server.nodes.objects
        node = await parent.add_variable(own(name), f"1:{name}", variant, **options)
        await node.set_writable()
        if rank is not None:
            await node.write_value_rank(rank)
        return node

    def misbehave(self):
        read, write = InternalSession.read, InternalSession.write

        async def read_or_be_busy(session, request):
            if self.busy_probes and any(node.IndexRange for node in request.NodesToRead):
                self.busy_probes -= 1
                raise uaerrors.BadServerTooBusy
            return await read(session, request)

        async def write_late(session, request):
            await asyncio.sleep(0.3)
            await write(session, request)

        async def write_or_time_out(session, request):
            if session.external and request.NodesToWrite[0].Value.Value.Value == -1:
                self.late = asyncio.create_task(write_late(session, request))
                return [ua.StatusCode(ua.StatusCodes.BadTimeout)]
            return await write(session, request)

        InternalSession.read, InternalSession.write = read_or_be_busy, write_or_time_out

    async def build(self):
        objects = self.server.nodes.objects
        await self.add("List", ua.Variant([1, 2, 3, 4], Types.Int32))
        for name in ["First", "Late"]:
            await self.add(name, ua.Variant(0, Types.Int32))
        guarded = await self.add("Guarded", ua.Variant(0, Types.Int32))
        self.server.set_attribute_value_setter(guarded.nodeid, self.deny)
        await self.add("Scalar", ua.Variant(1, Types.Int32), rank=0)
        await self.add("Array", ua.Variant([1, 2], Types.Int32), rank=-1)
        doubles = ua.Variant([ua.Variant(0.5), ua.Variant(0.25)], Types.Variant)
        await self.add("Variants", doubles, datatype=ua.NodeId(ua.ObjectIds.BaseDataType))

        async def do(_parent, name):
            await getattr(self, name.Value)()
            return []

        await objects.add_method(own("Do"), "1:Do", do, [Types.String], [])

        di = await self.server.register_namespace(DI)
        device_set = await objects.add_object(ua.NodeId(5001, di), f"{di}:DeviceSet")
        kind = await self.server.nodes.base_object_type.add_object_type(
            ua.NodeId(15063, di), f"{di}:ComponentType"
        )
        device = await device_set.add_object(own("LT"), "1:LT", kind.nodeid)
        self.serial = await device.add_property(own("Serial"), f"{di}:SerialNumber", "A")

        structure = self.server.get_node(ua.ObjectIds.Structure)
        self.pair = await structure.add_data_type(own("Pair"), "1:Pair")
        await self.define_pair(["Lo", "Hi"])
        await self.add_dictionary()

    def deny(self, _node, _attribute, _value):
        raise uaerrors.BadUserAccessDenied

    async def define_pair(self, names):
        int32 = ua.NodeId(ua.ObjectIds.Int32)
        definition = ua.StructureDefinition(
            DefaultEncodingId=own("Pair.Binary"),
            Fields=[ua.StructureField(Name=name, DataType=int32, ValueRank=-1) for name in names],
        )
        await self.pair.write_data_type_definition(definition)
        value = ua.ExtensionObject(TypeId=own("Pair.Binary"), Body=bytes(8))
        await self.add("Limits", ua.Variant(value, Types.ExtensionObject), datatype=own("Pair"))

    async def add_dictionary(self):
        builder = DataTypeDictionaryBuilder(self.server, 1, "urn:plant:types", "Types")
        await builder.init()
        axis = await builder.create_data_type("Axis")
        axis.add_field("Speed", Types.Float)
        axis.add_field("Stops", Types.Int16, is_array=True)
        await builder.set_dict_byte_string()
        value = ua.ExtensionObject(TypeId=axis.node_ids[2], Body=struct.pack("<fihh", 1.5, 2, 7, 8))
        await self.add("Axis", ua.Variant(value, Types.ExtensionObject), datatype=axis.data_type)

    async def be_busy_once(self):
        self.busy_probes = 1

    async def redefine(self):
        await self.server.delete_nodes([self.server.get_node(own("Limits"))])
        await self.define_pair(["Hi", "Lo"])

    async def forget_serial(self):
        waiting = ua.StatusCode(ua.StatusCodes.BadWaitingForInitialData)
        await self.server.write_attribute_value(self.serial.nodeid, ua.DataValue(None, waiting))

    async def swap_unit(self):
        await self.server.write_attribute_value(self.serial.nodeid, ua.DataValue(ua.Variant("B")))


async def main(_directory, port):
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    plant = Plant(server)
    await plant.build()
    plant.misbehave()
    async with server:
        print("ready", json.dumps({"fickle": f"opc.tcp://127.0.0.1:{port}"}), flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
