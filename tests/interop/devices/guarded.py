"""asyncua that checks its clients, and is full at first: python guarded.py DIRECTORY PORT"""

import asyncio
import json
import sys

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession
from bench import Users
from pki import write_identity

URI = "urn:plant:Guarded"


def misbehave():
    create, activate = InternalSession.create_session, InternalSession.activate_session
    refusals = [ServiceError(ua.StatusCodes.BadMaxConnectionsReached)]

    async def create_with_no_password_under_sign(session, *arguments, **options):
        result = await create(session, *arguments, **options)
        for endpoint in result.ServerEndpoints:
            if endpoint.SecurityMode == ua.MessageSecurityMode.Sign:
                endpoint.UserIdentityTokens = [
                    policy
                    for policy in endpoint.UserIdentityTokens
                    if policy.TokenType != ua.UserTokenType.UserName
                ]
        return result

    def activate_unless_first_user(session, request, *rest):
        if refusals and isinstance(request.UserIdentityToken, ua.UserNameIdentityToken):
            raise refusals.pop()
        return activate(session, request, *rest)

    InternalSession.create_session = create_with_no_password_under_sign
    InternalSession.activate_session = activate_unless_first_user


async def accept(_certificate, _description):
    """With any validator, asyncua refuses a certificate that has its issuers' appended."""


async def main(directory, port):
    misbehave()
    url, server = f"opc.tcp://127.0.0.1:{port}", Server(user_manager=Users())
    await server.init()
    server.set_endpoint(url)
    await server.set_application_uri(URI)
    certificate, key = write_identity(directory, "Guarded", URI)
    await server.load_certificate(certificate)
    await server.load_private_key(key)
    server.set_certificate_validator(accept)
    async with server:
        print("ready", json.dumps({"guarded": url}), flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
