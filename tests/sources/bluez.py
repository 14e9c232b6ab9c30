"""A stand-in for BlueZ and the devices around it, on a D-Bus daemon of its own, for real bleak to talk to.

It follows BlueZ's D-Bus interface, what Polar and its users say of the H10, and what Viatom says of the
O2Ring. It was never compared with any of them.
"""

import asyncio
import contextlib
import itertools
import os
import threading
import time
from dataclasses import dataclass, field

import pytest

from tests.bus import private_bus
from tests.clocks import SteppedClock
from tests.sources import heart

dbus = pytest.importorskip("dbus_fast", reason="needs Linux, where bleak talks to BlueZ")
dbus_aio = pytest.importorskip("dbus_fast.aio")

SPEED = 60  # At most this many simulated seconds pass in a real one.
LONGEST_STEP_S = 0.3
HEART_RATE_SERVICE, HEART_RATE, BATTERY_SERVICE, BATTERY = (
    f"0000{short}-0000-1000-8000-00805f9b34fb" for short in ("180d", "2a37", "180f", "2a19")
)
H10_SERVICE, CONTROL, DATA = (f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in range(3))
START, STOP = bytes.fromhex("02000001820001010e00"), bytes.fromhex("0300")
START_ACC, STOP_ACC = bytes.fromhex("0202000119000101100002010200"), bytes.fromhex("0302")
RING_SERVICE, RING_WRITE, RING_NOTIFY, RING_S_SERVICE = (
    "14839ac4-7d7e-415c-9a42-167340cf2339",
    "8b00ace7-eb0b-49b0-bbe9-9aee0a26e1a3",
    "0734594a-a8e7-4b1a-a6b1-cd5243059a57",
    "e8fb0001-a14b-98f9-831b-4e2941d01248",
)
ASK_RING = bytes.fromhex("aa17e8000000001b")
POWER_DOWN_S = 45

CAPABILITIES = ("", "DisplayOnly", "DisplayYesNo", "KeyboardOnly", "NoInputNoOutput", "KeyboardDisplay")
ADAPTER_PATH = "/org/bluez/hci0"
ADAPTER, DEVICE, SERVICE, CHARACTERISTIC = (
    f"org.bluez.{name}1" for name in ("Adapter", "Device", "GattService", "GattCharacteristic")
)
SIGNATURES = {bool: "b", str: "s", int: "n", list: "as", bytes: "ay"}

_serials = itertools.count()


def _new_address():
    """Return a fresh Bluetooth address.

    Monitors reserve straps by address, so tests that run side by side need their own.
    """
    return (b"\xa0" + os.getpid().to_bytes(3) + next(_serials).to_bytes(2)).hex(":").upper()


class Refusal(Exception):
    """The name and text of a D-Bus error."""


@dataclass(eq=False)
class Strap:
    """An H10 on a chest, unless told otherwise. Tests may change it while it runs."""

    name: str = "Polar H10 1A2B3C4D"
    address: str = field(default_factory=_new_address)
    advertises: tuple = (HEART_RATE_SERVICE,)
    has_heart_rate: bool = True
    has_ecg: bool = True
    has_contact_bit: bool = False
    battery_pct: int | None = 80
    in_range: bool = True
    worn: bool = True
    off_skin: bytes | None = b"\0\0"  # Its heart-rate notification while off the skin.
    sleeps_while_connected: bool = True
    first_frame_s: float = 0.0
    start_status: int | None = 0  # None for no reply.
    drops_link_on_start: bool = False
    drops_link_on_frame: bool = False
    guarded: tuple = ()  # The characteristics that need pairing.
    refusal: tuple = ("org.bluez.Error.NotPermitted", "Not paired")
    can_pair: bool = True
    pairs_unasked: bool = False  # It asks to pair as it connects, and drops the link if that is refused.
    stalled: bool = False  # Its ECG runs, but no frames come.
    frames: list | None = None  # ECG frames to send in place of the simulated heart's.
    gravity_mg: tuple = (100, 0, 990)
    on_acc_start: str = "agrees"  # Or it "refuses", "rejects the write", "drops the link" or "stalls".

    commands: list = field(default_factory=list)
    acc_commands: list = field(default_factory=list)
    sends_acc: bool = False
    connections: int = 0
    pairings: int = 0
    connected: bool = False
    paired: bool = False
    awake: bool = True
    streams_from_s: float | None = None
    needed_s: float = 0.0  # When something last kept it awake.
    listeners: dict = field(default_factory=dict)  # The client that is notified, by characteristic.

    @property
    def path(self):
        return f"{ADAPTER_PATH}/dev_{self.address.replace(':', '_')}"

    @property
    def services(self):
        offered = [
            (self.has_heart_rate, HEART_RATE_SERVICE, [HEART_RATE]),
            (self.battery_pct is not None, BATTERY_SERVICE, [BATTERY]),
            (self.has_ecg, H10_SERVICE, [CONTROL, DATA]),
        ]
        return {service: characteristics for has, service, characteristics in offered if has}


def crc8(data):
    """Return the CRC-8 of the data, by long division by x^8 + x^2 + x + 1."""
    rest = int.from_bytes(data) << 8
    while rest >> 8:
        rest ^= 0x107 << (rest.bit_length() - 9)
    return rest


@dataclass(eq=False)
class Ring(Strap):
    """An O2Ring on a finger."""

    name: str = "O2Ring 4321"
    advertises: tuple = (RING_SERVICE,)
    offers: tuple = (RING_SERVICE,)
    spo2: int = 96
    on_finger: bool = True
    says_worn: bool = True
    garble: object = bytes  # Turns a reply into the bytes that are sent, to damage it.

    @property
    def services(self):
        return {each: [RING_WRITE, RING_NOTIFY] if each == RING_SERVICE else [] for each in self.offers}

    def reply(self):
        spo2, says_worn = self.spo2 if self.on_finger else 0xFF, self.on_finger and self.says_worn
        body = bytes([spo2, 0x55, 0, 0, 0, 0, 0, self.battery_pct, 0, 3, 20, says_worn, 0])
        reply = bytes.fromhex("5500ff00000d00") + body
        return self.garble(reply + bytes([crc8(reply)]))


class BlueZ:
    """A simulated BlueZ service, run in a `with` block.

    Give its `address` to bleak and its `clock` to the monitor.
    """

    def __init__(self):
        self.straps = []
        self.clock, self.speed = SteppedClock(), SPEED
        self._objects = {ADAPTER_PATH: (ADAPTER, {"Powered": True, "PowerState": "on", "Roles": ["central"]})}
        self.agents = {}  # The path of each client's pairing agent. The first is the default one.
        self._pairings = set()
        self._scanners, self.connects_in_scans = set(), 0
        self._stopping = threading.Event()
        self._stack = contextlib.ExitStack()
        self._failure = None

    def __enter__(self):
        self.address = self._stack.enter_context(private_bus())
        heart.microvolts()
        self._loop = self._stack.enter_context(contextlib.closing(asyncio.new_event_loop()))
        self._loop.run_until_complete(self._open())
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._stack.close()
        assert self._failure is None

    def add(self, kind=Strap, **traits):
        self.straps.append(kind(**traits))
        return self.straps[-1]

    def stop(self):
        """End the service, and leave the bus."""
        self._stopping.set()
        self._thread.join()

    def power(self, is_on, *, is_blocked=False):
        state = "on" if is_on else "off-blocked" if is_blocked else "off"
        self._loop.call_soon_threadsafe(lambda: self._change(ADAPTER_PATH, Powered=is_on, PowerState=state))

    def pair(self, strap):
        """Have a device that no client has connected ask to pair."""
        asyncio.run_coroutine_threadsafe(self._pair(strap), self._loop).result()

    def abandon(self, strap):
        """Leave the strap as a killed client does: connected, and streaming."""

        async def connect():
            self._show(strap)
            self._connect(strap)
            strap.streams_from_s, strap.sends_acc = 0.0, strap.has_ecg

        asyncio.run_coroutine_threadsafe(connect(), self._loop).result()

    def unplug(self):
        del self._objects[ADAPTER_PATH]

    @property
    def time_s(self):
        return 5 + self.clock.time_s

    # The bus.

    async def _open(self):
        self._bus = await dbus_aio.MessageBus(self.address).connect()
        self._bus.add_message_handler(self._handle)
        await self._bus.request_name("org.bluez")
        daemon, rule = "org.freedesktop.DBus", "type='signal',member='NameOwnerChanged'"
        await self._bus.call(dbus.Message(daemon, "/", daemon, "AddMatch", signature="s", body=[rule]))

    def _run(self):
        try:
            self._loop.run_until_complete(self._live())
        except Exception as error:
            self._failure = error

    def _signal(self, path, interface, member, signature, *body):
        name = f"org.freedesktop.DBus.{interface}"
        self._bus.send(dbus.Message.new_signal(path, name, member, signature, list(body)))

    def _export(self, path, interface, **properties):
        self._objects[path] = interface, properties
        self._signal(
            "/", "ObjectManager", "InterfacesAdded", "oa{sa{sv}}", path, {interface: _typed(properties)}
        )

    def _change(self, path, **changes):
        interface, properties = self._objects[path]
        properties.update(changes)
        self._signal(path, "Properties", "PropertiesChanged", "sa{sv}as", interface, _typed(changes), [])

    def _handle(self, message):
        if message.member == "NameOwnerChanged" and not message.body[2]:
            self._forget(message.body[0])
        if message.message_type != dbus.MessageType.METHOD_CALL:
            return None
        if message.member == "Pair":
            self._begin(self._answer_pair(message))
            return True
        try:
            return dbus.Message.new_method_return(message, *(self._answer(message) or ()))
        except Refusal as refusal:
            return dbus.Message.new_error(message, *refusal.args)

    def _forget(self, client):
        """End a departed client's scan, agent and notifications. Its straps stay connected."""
        self.agents.pop(client, None)
        self._scanners.discard(client)
        for strap in self.straps:
            strap.listeners = {uuid: each for uuid, each in strap.listeners.items() if each != client}

    def _answer(self, call):
        strap = next((strap for strap in self.straps if call.path.startswith(strap.path)), None)
        if call.member == "GetManagedObjects":
            objects = {path: {name: _typed(values)} for path, (name, values) in self._objects.items()}
            return "a{oa{sa{sv}}}", [objects]
        if (call.path, call.interface) == ("/org/bluez", "org.bluez.AgentManager1"):
            return self._register_agent(call)
        if call.path not in self._objects:
            raise Refusal("org.freedesktop.DBus.Error.UnknownObject", "No such object")
        if call.interface == CHARACTERISTIC:
            return self._answer_gatt(strap, self._objects[call.path][1]["UUID"], call)
        match call.member:
            case "StartDiscovery" | "Connect" if not self._is_on:
                raise Refusal("org.bluez.Error.NotReady", "Resource Not Ready")
            case "StartDiscovery" if call.sender in self._scanners:
                raise Refusal("org.bluez.Error.InProgress", "Operation already in progress")
            case "StartDiscovery":
                self._scanners.add(call.sender)
                self._advertise()
            case "StopDiscovery":
                self._scanners.discard(call.sender)
            case "Connect":
                self.connects_in_scans += call.sender in self._scanners
                self._connect(strap)
                if strap.pairs_unasked and not strap.paired:
                    self._begin(self._pair(strap))
            case "Disconnect":
                self._disconnect(strap)
            case other if other not in ("SetDiscoveryFilter", "Set"):
                raise Refusal("org.freedesktop.DBus.Error.UnknownMethod", other)
        return None

    def _register_agent(self, call):
        if (call.member, call.signature) != ("RegisterAgent", "os") or call.body[1] not in CAPABILITIES:
            raise Refusal("org.bluez.Error.InvalidArguments", "Invalid arguments in method call")
        if call.sender in self.agents:
            raise Refusal("org.bluez.Error.AlreadyExists", "Already Exists")
        self.agents[call.sender] = call.body[0]

    def _begin(self, pairing):
        self._pairings.add(self._loop.create_task(pairing))

    async def _answer_pair(self, call):
        strap = next(strap for strap in self.straps if call.path == strap.path)
        await self._pair(strap, call.sender)
        failure = dbus.Message.new_error(
            call, "org.bluez.Error.AuthenticationFailed", "Authentication Failed"
        )
        self._bus.send(dbus.Message.new_method_return(call) if strap.paired else failure)

    async def _pair(self, strap, caller=None):
        """Pair, if the caller's agent or else the default one agrees. With no agent, it always fails."""
        strap.pairings += 1
        if strap.can_pair and (owner := caller if caller in self.agents else next(iter(self.agents), None)):
            question = owner, self.agents[owner], "org.bluez.Agent1", "RequestAuthorization"
            reply = await self._bus.call(dbus.Message(*question, signature="o", body=[strap.path]))
            strap.paired = reply.message_type == dbus.MessageType.METHOD_RETURN
        if strap.paired:
            self._change(strap.path, Paired=True)
        elif strap.pairs_unasked:
            self._disconnect(strap)

    def _answer_gatt(self, strap, uuid, call):
        if uuid in strap.guarded and not strap.paired and (call.member, uuid) != ("StartNotify", CONTROL):
            raise Refusal(*strap.refusal)
        match call.member:
            case "ReadValue":
                return "ay", [bytes([strap.battery_pct])]
            case "StartNotify":
                strap.listeners[uuid] = call.sender
            case "WriteValue" if uuid == RING_WRITE:
                strap.commands.append(bytes(call.body[0]))
                reply = strap.reply() if strap.commands[-1] == ASK_RING else b""
                for start in range(0, len(reply), 20):
                    self._loop.call_soon(self._notify, strap, RING_NOTIFY, reply[start : start + 20])
            case "WriteValue" if CONTROL not in strap.listeners:
                raise Refusal("org.bluez.Error.Failed", "Operation failed with ATT error: 0xfd")
            case "WriteValue" if bytes(call.body[0]) in (START_ACC, STOP_ACC):
                self._acc_command(strap, bytes(call.body[0]))
            case "WriteValue":
                self._command(strap, bytes(call.body[0]))
        return None

    # The straps.

    @property
    def _is_on(self):
        return ADAPTER_PATH in self._objects and self._objects[ADAPTER_PATH][1]["Powered"]

    def _is_reachable(self, strap):
        return self._is_on and strap.in_range and strap.awake

    def _advertise(self):
        for strap in self.straps:
            if self._scanners and not strap.connected and self._is_reachable(strap):
                self._show(strap)

    def _show(self, strap):
        if strap.path in self._objects:
            self._change(strap.path, RSSI=-60)
        else:
            names = {"Address": strap.address, "Name": strap.name, "Alias": strap.name}
            state = {"Connected": False, "ServicesResolved": False, "Paired": False, "RSSI": -60}
            self._export(
                strap.path, DEVICE, Adapter=ADAPTER_PATH, UUIDs=list(strap.advertises), **names, **state
            )

    def _connect(self, strap):
        if not self._is_reachable(strap):
            raise Refusal("org.bluez.Error.Failed", "Software caused connection abort")
        strap.connected, strap.needed_s = True, self.time_s
        strap.connections += 1
        self._change(strap.path, Connected=True)
        for number, (service, characteristics) in enumerate(strap.services.items(), 1):
            path = f"{strap.path}/service{16 * number:04x}"
            self._export(path, SERVICE, UUID=service, Device=strap.path)
            for handle, uuid in enumerate(characteristics, 16 * number + 1):
                self._export(f"{path}/char{handle:04x}", CHARACTERISTIC, UUID=uuid, Service=path, Flags=[])
        self._change(strap.path, ServicesResolved=True)

    def _disconnect(self, strap):
        strap.connected, strap.listeners, strap.streams_from_s = False, {}, None
        strap.sends_acc = False
        self._change(strap.path, ServicesResolved=False, Connected=False)
        for path in sorted(
            (path for path in self._objects if path.startswith(f"{strap.path}/")), reverse=True
        ):
            self._signal("/", "ObjectManager", "InterfacesRemoved", "oas", path, [self._objects.pop(path)[0]])

    def _acc_command(self, strap, command):
        strap.acc_commands.append(command)
        answer = strap.on_acc_start if command == START_ACC else "stops"
        if answer == "drops the link":
            self._disconnect(strap)
        if answer in ("drops the link", "rejects the write"):
            raise Refusal("org.bluez.Error.Failed", "Operation failed")
        strap.sends_acc = answer in ("agrees", "stalls")
        reply = bytes([0xF0, *command[:2], 3 * (answer == "refuses"), 0])
        self._loop.call_soon(self._notify, strap, CONTROL, reply)

    def _command(self, strap, command):
        strap.commands.append(command)
        if command == START and strap.drops_link_on_start:
            self._disconnect(strap)
            raise Refusal("org.bluez.Error.Failed", "Not connected")
        is_streaming = strap.streams_from_s is not None
        if command == STOP:
            status, strap.streams_from_s = 0 if is_streaming else 6, None
        elif not (status := 6 if is_streaming else strap.start_status):
            strap.streams_from_s = self.time_s + strap.first_frame_s
        if status is not None:
            self._loop.call_soon(self._notify, strap, CONTROL, bytes([0xF0, *command[:2], status, 0]))

    def _notify(self, strap, uuid, value):
        if value is not None and uuid in strap.listeners:
            for path, (_, properties) in self._objects.items():
                if path.startswith(strap.path) and properties.get("UUID") == uuid:
                    self._change(path, Value=value)

    async def _live(self):
        second, frame = int(self.time_s) + 1, int(self.time_s / heart.FRAME_S) + 1
        ping = {"destination": "org.freedesktop.DBus", "path": "/", "interface": "org.freedesktop.DBus.Peer"}
        due_s = time.monotonic()
        while not self._stopping.is_set():
            next_s = min(second, frame * heart.FRAME_S)
            step_s = min(next_s - self.time_s, LONGEST_STEP_S)
            due_s = max(due_s + step_s / self.speed, time.monotonic() - 0.05)
            await asyncio.sleep(due_s - time.monotonic())
            await self._bus.call(dbus.Message(**ping, member="Ping"))  # All that was sent is now passed on.
            await self.clock.step(self.clock.time_s + step_s)
            if step_s == LONGEST_STEP_S:
                continue
            if second < frame * heart.FRAME_S:
                self._advertise()
                for strap in self.straps:
                    self._each_second(strap, second)
                second += 1
            else:
                for strap in self.straps:
                    self._each_frame(strap, frame)
                frame += 1
        self._bus.disconnect()
        await self._bus.wait_for_disconnect()

    def _each_second(self, strap, second):
        is_held = strap.connected and not strap.sleeps_while_connected
        if strap.worn or is_held or strap.sends_acc or strap.streams_from_s is not None:
            strap.needed_s = second
        strap.awake = strap.worn or (strap.awake and second - strap.needed_s < POWER_DOWN_S)
        if strap.connected and not self._is_reachable(strap):
            self._disconnect(strap)
        if strap.sends_acc:
            self._notify(strap, DATA, heart.acceleration_frame(second, strap.gravity_mg))
        flags = 0x16 if strap.has_contact_bit else 0x10
        self._notify(strap, HEART_RATE, heart.measurement(second, flags) if strap.worn else strap.off_skin)

    def _each_frame(self, strap, number):
        if (
            strap.streams_from_s is None
            or strap.stalled
            or (strap.sends_acc and strap.on_acc_start == "stalls")
            or (number - 1) * heart.FRAME_S < strap.streams_from_s
        ):
            return
        if strap.drops_link_on_frame:
            self._disconnect(strap)
        elif strap.frames is None:
            self._notify(strap, DATA, heart.ecg_frame(number, strap.worn))
        elif strap.frames:
            self._notify(strap, DATA, strap.frames.pop(0))


def _typed(properties):
    return {
        name: dbus.Variant(
            "o" if name in ("Adapter", "Device", "Service") else SIGNATURES[type(value)], value
        )
        for name, value in properties.items()
    }
