"""A soft PLC that controls the town's tank. It knows nothing of cosim.

    python soft_plc.py modbus-server 127.0.0.1:5020
    python soft_plc.py modbus-client 127.0.0.1:5020
    python soft_plc.py opcua opc.tcp://127.0.0.1:4840

Started by a scenario, it finds the address in COSIM_ADDRESS, and ends when its standard input closes.
"""

import asyncio
import logging
import os
import struct
import sys
import threading

LEVEL, COUNTER, VALVE, ECHO = 0, 2, 10, 11
"""Holding registers. The level is a float in m, high word first; the valve runs from 0 to 10,000."""
FULL, HYSTERESIS = 4.5, 0.3
SCAN_SECONDS = 0.001


class Program:
    """Hold the water back while the tank has room, and open up when it is nearly full."""

    def __init__(self):
        self.holding = False

    def scan(self, level):
        self.holding = level < FULL + (HYSTERESIS if self.holding else 0.0)
        return 0.5 if self.holding else 1.0

    def answer(self, registers):
        """The valve and the echo, from the level and the counter."""
        (level,) = struct.unpack(">f", struct.pack(">2H", *registers[LEVEL : LEVEL + 2]))
        return [round(10000 * self.scan(level)), registers[COUNTER]]


async def modbus_server(address):
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    program = Program()

    async def on_request(_function, _first, _address, _count, registers, _values):
        if registers[COUNTER] != registers[ECHO]:
            registers[VALVE : ECHO + 1] = program.answer(registers)

    host, port = address.rsplit(":", 1)
    device = SimDevice(1, [SimData(0, count=ECHO + 1, values=0, datatype=DataType.REGISTERS)], action=on_request)
    await ModbusTcpServer(device, address=(host, int(port))).serve_forever()


async def modbus_client(address):
    from pymodbus import ModbusException
    from pymodbus.client import AsyncModbusTcpClient

    host, port = address.rsplit(":", 1)
    program, client = Program(), AsyncModbusTcpClient(host, port=int(port), timeout=1, retries=0, reconnect_delay=0)
    while True:
        try:
            registers = (await client.read_holding_registers(0, count=ECHO + 1)).registers
            if registers[COUNTER] != registers[ECHO]:
                await client.write_registers(VALVE, program.answer(registers))
            else:
                await asyncio.sleep(SCAN_SECONDS)
        except ModbusException:
            client.close()
            await asyncio.sleep(0.05)
            await client.connect()


async def opcua(address):
    from asyncua import Server, ua
    from asyncua.common.callback import CallbackType

    program, server, types = Program(), Server(), ua.VariantType
    await server.init()
    server.set_endpoint(address)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    space, tags = await server.register_namespace("urn:soft-plc"), {}
    for name, kind in {"Level": types.Float, "Counter": types.Int16, "Valve": types.Float, "Echo": types.Int16}.items():
        tags[name] = await server.nodes.objects.add_variable(ua.NodeId(name, space), name, ua.Variant(0, kind))
        await tags[name].set_writable(name in ("Level", "Counter"))

    async def on_write(event, _dispatcher):
        if event.request_params.NodesToWrite[0].NodeId == tags["Counter"].nodeid:
            await tags["Valve"].write_value(program.scan(await tags["Level"].read_value()), types.Float)
            await tags["Echo"].write_value(await tags["Counter"].read_value(), types.Int16)

    server.subscribe_server_callback(CallbackType.PostWrite, on_write)
    async with server:
        await asyncio.Event().wait()


def end_with_scenario():
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    roles = {"modbus-server": modbus_server, "modbus-client": modbus_client, "opcua": opcua}
    words = sys.argv[1:]
    if len(words) == 1 and "COSIM_ADDRESS" in os.environ:
        words.append(os.environ["COSIM_ADDRESS"])
        threading.Thread(target=end_with_scenario, daemon=True).start()
    if len(words) != 2 or words[0] not in roles:
        sys.exit(__doc__)
    logging.disable(logging.ERROR)  # The libraries report every connection that closes.
    asyncio.run(roles[words[0]](words[1]))
