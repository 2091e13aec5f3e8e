"""The list of devices."""

from dataclasses import dataclass

from ._handles import create
from ._library import Pointer, lib, text


@dataclass(frozen=True)
class DeviceInfo:
    """An OpenCL device. `option` is the value of `device` that selects it, and `memory` is in bytes."""

    option: str
    name: str
    platform: str
    is_gpu: bool
    has_double_precision: bool
    memory: int


def _describe(own: Pointer) -> DeviceInfo:
    names = text(own.option), text(own.name), text(own.platform)
    return DeviceInfo(*names, bool(own.is_gpu), bool(own.has_double_precision), own.memory)


def devices() -> list[DeviceInfo]:
    """First those with double precision, and among them first the GPUs. It is empty without OpenCL."""
    found = create("stageqp_devices", lib.stageqp_devices_new, lib.stageqp_devices_free)
    return [_describe(lib.stageqp_devices_get(found, index)) for index in range(lib.stageqp_devices_count(found))]
