"""A small FDI host: connects, reads the level, sets the damping, and disconnects.

With `fdi-opcua demo` running, and in the repository's root:

    pip install grpcio grpcio-tools
    mkdir -p client && python -m grpc_tools.protoc -I proto --python_out=client \\
        --grpc_python_out=client proto/fdi/opcua/v1/*.proto
    PYTHONPATH=client python examples/host.py [SERVICE [DEVICE]]
"""

import struct
import sys

import grpc
from fdi.opcua.v1 import command_pb2, value_pb2
from fdi.opcua.v1 import communication_pb2 as api
from fdi.opcua.v1.communication_pb2_grpc import CommunicationServiceStub

SIGNAL = "/3:SignalSet/4:Level/3:AnalogSignal"
FLOAT = [value_pb2.EddDataTypeInfo(type=value_pb2.EDD_DATA_TYPE_FLOAT)]


def transfer(rpc: CommunicationServiceStub, relation: str, command: command_pb2.Command) -> bytes:
    request = api.TransferRequest(device={"relation_id": relation}, command=command)
    result: command_pb2.CommandResult = rpc.Transfer(request, timeout=10).result
    # Never repeat a Write by yourself: with DELIVERY_UNKNOWN it may have taken effect.
    if result.status.code >> 31:
        sys.exit(f"{command_pb2.Delivery.Name(result.delivery)}: {result.status.message}")
    return result.response_data


def main(service: str = "127.0.0.1:50051", device: str = "opc.tcp://127.0.0.1:4840") -> None:
    with grpc.insecure_channel(service, [("grpc.enable_http_proxy", 0)]) as channel:
        rpc = CommunicationServiceStub(channel)
        request = api.ConnectRequest(address=device, start_node="ns=4;s=LT-101")
        relation = rpc.Connect(request, timeout=10)
        try:
            print(f"Connected to {relation.identification.device_model!r}")

            header = f'SERVICE_CODE="01" NODEPATH="{SIGNAL}"'
            read = command_pb2.Command(header=header, response_data_types=FLOAT)
            (level,) = struct.unpack(">f", transfer(rpc, relation.relation_id, read))
            print(f"Level: {level:.2f}")

            header = f'SERVICE_CODE="02" NODEPATH="{SIGNAL}/3:Damping"'
            data = struct.pack(">f", 4.5)
            write = command_pb2.Command(header=header, request_data=data, request_data_types=FLOAT)
            transfer(rpc, relation.relation_id, write)
            print("Damping: set to 4.5")
        finally:
            rpc.Disconnect(api.DisconnectRequest(relation_id=relation.relation_id), timeout=10)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
