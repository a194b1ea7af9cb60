"""pymodbus's server in a thread, on a socket or behind a pseudo-terminal."""

import asyncio
import contextlib
import os
import threading
import tty

from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from steinwatch_common.ports import free_port


class Plant:
    """`meddle(function, address, count, registers)` runs at each request, and may give an exception code."""

    def __init__(self, transport, folder):
        self.requests, self.meddle = [], None
        self._transport, self._port, self._link = transport, free_port(), folder / "rs485"
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._server, self._ends = None, []

    def table(self, values, **more):
        place = {"host": f"127.0.0.1:{self._port}"} if self._transport != "rtu" else {"port": "rs485"}
        if self._transport == "rtu over tcp":
            place["framing"] = "rtu"
        return {"type": "modbus", "interval": "20ms", "timeout": "5s", "values": values, **place, **more}

    def unit(self, number, holding=None, inputs=None, coils=(False,), discrete=(False,)):
        """Registers come as lists by their first address, and bits start at 0."""

        async def action(function, first, address, count, registers, _written):
            self.requests.append((number, function, address, count))
            return self.meddle and await self.meddle(function, address, count, registers)

        def words(blocks):
            return [
                SimData(at, values=v, datatype=DataType.REGISTERS) for at, v in (blocks or {0: [0]}).items()
            ]

        bits = [[SimData(0, values=list(each), datatype=DataType.BITS)] for each in (coils, discrete)]
        return SimDevice(number, simdata=(*bits, words(holding), words(inputs)), action=action)

    def start(self, *units):
        asyncio.run_coroutine_threadsafe(self._start(list(units)), self._loop).result(30)

    def stop(self):
        asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result(30)

    def close(self):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self, units):
        if self._transport != "rtu":
            framer = FramerType.SOCKET if self._transport == "tcp" else FramerType.RTU
            self._server = ModbusTcpServer(
                units, framer=framer, address=("127.0.0.1", self._port), ignore_missing_devices=True
            )
        else:
            (near, device), (far, adapter) = os.openpty(), os.openpty()
            self._ends = [near, device, far, adapter]
            for end, other, port in ((near, far, device), (far, near, adapter)):
                tty.setraw(port)
                self._loop.add_reader(end, lambda a=end, b=other: os.write(b, os.read(a, 4096)))
            self._link.symlink_to(os.ttyname(adapter))
            self._server = ModbusSerialServer(units, port=os.ttyname(device), ignore_missing_devices=True)
        await self._server.serve_forever(background=True)

    async def _stop(self):
        if self._server:
            await self._server.shutdown()
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task
        self._link.unlink(missing_ok=True)
        for end in self._ends:
            self._loop.remove_reader(end)
            os.close(end)
        self._server, self._ends = None, []
