"""pymodbus as an independent client, in the versions of Debian 12 and 13."""
from pymodbus.client import ModbusTcpClient

from .simulator import Line
from .support import DEADLINE

try:
    from pymodbus.framer import FramerRTU, FramerType

    RTU, SOCKET, _crc = FramerType.RTU, FramerType.SOCKET, FramerRTU.compute_CRC
except ImportError:
    from pymodbus.framer.rtu_framer import ModbusRtuFramer as RTU
    from pymodbus.framer.socket_framer import ModbusSocketFramer as SOCKET
    from pymodbus.utilities import computeCRC as _crc


def with_crc(body: bytes) -> bytes:
    return body + _crc(body).to_bytes(2, "big")


def modbus_client(line: Line) -> ModbusTcpClient:
    framer = SOCKET if line.port.startswith("modbus") else RTU
    return ModbusTcpClient("127.0.0.1", port=line.tcp_port, framer=framer, timeout=DEADLINE)
