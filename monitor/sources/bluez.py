"""What bleak leaves undone on Linux: agreeing to pair, and telling a blocked radio from one that is off."""

from collections.abc import AsyncIterator, Container
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial

from dbus_fast import BusType, DBusFastError, Message, MessageType
from dbus_fast.aio import MessageBus

_BLUEZ = "org.bluez"
_AGENT_PATH = "/apnea_monitor/agent"
_FAILURES = (DBusFastError, OSError, EOFError)


@asynccontextmanager
async def pairing_agent(addresses: Container[str]) -> AsyncIterator[None]:
    """Agree to pair with the devices at `addresses`, and with no other, during the `with` block.

    BlueZ refuses every pairing while no agent is registered, as on a computer with no desktop. A desktop's
    own agent keeps precedence. If this one cannot be registered, the block runs without it.
    """
    async with AsyncExitStack() as stack:
        with suppress(*_FAILURES):
            bus = await stack.enter_async_context(_system_bus())
            bus.add_message_handler(partial(_answer, addresses))
            call = _BLUEZ, "/org/bluez", "org.bluez.AgentManager1", "RegisterAgent"
            await bus.call(Message(*call, signature="os", body=[_AGENT_PATH, "NoInputNoOutput"]))
        yield


def _answer(addresses: Container[str], call: Message) -> Message | None:
    """Answer a call to the agent. It has no keys and no display, so it can only say yes or no."""
    if call.message_type != MessageType.METHOD_CALL or call.path != _AGENT_PATH:
        return None
    is_question = call.member in ("RequestAuthorization", "RequestConfirmation") and call.body
    if is_question and str(call.body[0]).rpartition("/dev_")[2].replace("_", ":") in addresses:
        return Message.new_method_return(call)
    return Message.new_error(call, "org.bluez.Error.Rejected", "Rejected")


async def is_blocked() -> bool:
    """Tell whether BlueZ says that rfkill blocks an adapter. Its older versions never say so."""
    with suppress(*_FAILURES):
        async with _system_bus() as bus:
            call = _BLUEZ, "/", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects"
            reply = await bus.call(Message(*call))
        if reply.message_type == MessageType.METHOD_RETURN:
            states = (one.get("org.bluez.Adapter1", {}).get("PowerState") for one in reply.body[0].values())
            return any(state and state.value == "off-blocked" for state in states)
    return False


@asynccontextmanager
async def _system_bus() -> AsyncIterator[MessageBus]:
    bus = MessageBus(bus_type=BusType.SYSTEM)
    try:
        yield await bus.connect()
    finally:
        was_connected = bus.connected
        bus.disconnect()
        if was_connected:
            with suppress(*_FAILURES):
                await bus.wait_for_disconnect()
