"""TCP servers, as on a Wi-Fi serial bridge."""

import contextlib
import socket

from monitor.errors import InputError


class TcpLink:
    def __init__(self, host: str, port: int, devices: int) -> None:
        """Listen on one port for each device, counting up from `port`. With 0, the system picks them."""
        self._host = host
        self._servers: list[socket.socket] = []
        self._clients: dict[int, socket.socket] = {}
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            for device in range(devices):
                own_port = port + device if port else 0
                self._servers.append(socket.create_server((host, own_port), family=family))
                self._servers[-1].setblocking(False)
        except (OSError, OverflowError) as error:
            self.close()
            raise InputError(f"cannot listen on {host}:{port}: {error}. Give another port.") from None

    @property
    def addresses(self) -> list[str]:
        host = f"[{self._host}]" if ":" in self._host else self._host
        return [f"socket://{host}:{server.getsockname()[1]}" for server in self._servers]

    def is_heard(self) -> bool:
        return any(self._client(device) for device in range(len(self._servers)))

    def send(self, device: int, data: bytes) -> None:
        if client := self._client(device):
            try:
                client.sendall(data)
            except OSError:
                self._clients.pop(device).close()

    def unplug(self, device: int) -> None:
        if self._client(device):
            self._clients.pop(device).close()

    def close(self) -> None:
        for each in [*self._clients.values(), *self._servers]:
            each.close()

    def _client(self, device: int) -> socket.socket | None:
        """Return the connection to a device's listener, accepting one that is waiting, or else None."""
        if device not in self._clients:
            with contextlib.suppress(BlockingIOError, ConnectionError):
                client, _ = self._servers[device].accept()
                client.setblocking(True)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._clients[device] = client
        return self._clients.get(device)
