"""What to try when a link fails, by the kind of link and the platform."""

import sys

_HELP = "see docs/troubleshooting.md"


def _scheme(uri: str) -> str:
    return uri.partition("://")[0]


def usb_access() -> str:
    """Says what this platform needs before a program may open a Crazyradio or a Crazyflie's USB port."""
    if sys.platform == "win32":
        return f"Windows needs the libusb-win32 driver, which Zadig installs; {_HELP}."
    if sys.platform == "darwin":
        return "macOS may ask whether to allow the accessory."
    return f"Linux needs Bitcraze's udev rules; {_HELP}."


def cannot_open(uri: str) -> str:
    """Returns the remedy for a link that the driver could not open."""
    match _scheme(uri):
        case "radio":
            return f"Plug the Crazyradio in, and close cfclient or whatever else uses it. {usb_access()}"
        case "usb":
            return f"Connect the drone by a cable that carries data, switch it on, and close cfclient. {usb_access()}"
        case "serial" if sys.platform == "win32":
            return "Give the port as Device Manager names it, such as serial://COM3, and close whatever else uses it."
        case "serial" if sys.platform == "darwin":
            return "Give the port's path, such as serial:///dev/cu.usbserial-0001, and close whatever else uses it."
        case "serial":
            return "Give the port's name or path, such as serial://ttyUSB0. Your user must be in the group dialout."
        case "tcp":
            return "Join the AI deck's Wi-Fi network, and check its address and port."
    return "Check that the simulator or `cfsafe twin` is running, and that it listens at this address and port."


def no_answer(uri: str) -> str:
    """Returns the remedy for a link that opened, but on which no drone answers."""
    match _scheme(uri):
        case "radio":
            return "Switch the drone on. `cfsafe scan` shows its channel and data rate."
        case "usb":
            return "Switch the drone off and on, and plug the cable in again."
        case "serial":
            return (
                "The firmware must be built with DECK_CPX_HOST_ON_UART2, and wired by UART2; the USB cable is usb://0."
            )
    return cannot_open(uri)


def poor_link(uri: str) -> str:
    """Returns the remedy for a link that is slow or loses packets. Any other `uri` is taken for a rehearsal's."""
    match _scheme(uri):
        case "radio":
            return "Move the radio nearer and away from USB 3 ports, use 2M, or choose a channel clear of Wi-Fi."
        case "usb":
            return "Try another cable, and a port that is not on a hub."
        case "serial":
            return "Check the wires, and that the adapter can do 576000 baud."
        case "udp" | "tcp":
            return "Check the network, and that the far end has the processor time to run in real time."
    return "Lower twin.latency or twin.packet_loss, or remove the link's fault."
