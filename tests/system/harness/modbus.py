"""pymodbus as an independent client and server, in the versions of Debian 12 and 13."""
import sys

from pymodbus.client import ModbusTcpClient

from .lab import Lab
from .simulator import Line
from .support import DEADLINE, ROOT, free_port, port_is_open, wait_until

try:
    from pymodbus.framer import FramerRTU, FramerType

    ASCII, RTU, SOCKET, _crc = FramerType.ASCII, FramerType.RTU, FramerType.SOCKET, FramerRTU.compute_CRC
except ImportError:
    from pymodbus.framer.ascii_framer import ModbusAsciiFramer as ASCII
    from pymodbus.framer.rtu_framer import ModbusRtuFramer as RTU
    from pymodbus.framer.socket_framer import ModbusSocketFramer as SOCKET
    from pymodbus.utilities import computeCRC as _crc


def with_crc(body: bytes) -> bytes:
    return body + _crc(body).to_bytes(2, "big")


def ascii_server(lab: Lab, holding: list[int]) -> str:
    """Starts a device that speaks Modbus ASCII over TCP, and returns its port."""
    port = free_port()
    program = f"from harness.modbus import serve_ascii; serve_ascii({port}, {holding})"
    lab.spawn(sys.executable, "-B", "-c", program, env={"PYTHONPATH": ROOT / "tests/system"})
    wait_until(lambda: port_is_open(port), "pymodbus to listen")
    return f"tcp://127.0.0.1:{port}"


def serve_ascii(port: int, holding: list[int]) -> None:
    from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
    from pymodbus.server import StartTcpServer

    registers = ModbusSequentialDataBlock(1, holding)  # it counts from 1
    # Version 3.8 takes `hr` only together with `di`.
    device = ModbusSlaveContext(di=ModbusSequentialDataBlock(1, [0]), hr=registers)
    StartTcpServer(context=ModbusServerContext(device), address=("127.0.0.1", port), framer=ASCII)


def modbus_client(line: Line, is_ascii: bool = False) -> ModbusTcpClient:
    framer = SOCKET if line.port.startswith("modbus") else ASCII if is_ascii else RTU
    return ModbusTcpClient("127.0.0.1", port=line.tcp_port, framer=framer, timeout=DEADLINE)
