"""What a user would write in Python: one shared session, and one Read for each Transfer."""

import asyncio
import re

import grpc
from asyncua import ua
from asyncua.client.client import Client
from fdi.opcua.v1 import communication_pb2 as api
from fdi.opcua.v1 import communication_pb2_grpc as rpc

NODE_ID = re.compile(r"NODEID=(\S+)")


async def connect(url: str) -> Client:
    client = Client(url, timeout=30)
    await client.connect()
    return client


class Gateway(rpc.CommunicationServiceServicer):
    def __init__(self) -> None:
        self.sessions: dict[str, asyncio.Task[Client]] = {}

    async def Transfer(self, request: api.TransferRequest, _: object) -> api.TransferResponse:
        url = request.device.address.split(";")[0]
        if url not in self.sessions:
            self.sessions[url] = asyncio.create_task(connect(url))
        node = NODE_ID.findall(request.command.header)[0]
        client = await self.sessions[url]
        read = await client.get_node(ua.NodeId.from_string(node)).read_value()
        return api.TransferResponse(result={"node_id": node, "value": {"string_value": read}})


async def main() -> None:
    server = grpc.aio.server()
    rpc.add_CommunicationServiceServicer_to_server(Gateway(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(f"listening address=127.0.0.1:{port}", flush=True)
    await server.wait_for_termination()


if __name__ == "__main__":
    asyncio.run(main())
