"""The settings of torch that hold for a whole process, and that single-file learners often change at their top."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple


class Setting(NamedTuple):
    """One of torch's global flags."""

    usual: object
    read: Callable[[Any], object]  # both take the module torch
    write: Callable[[Any, Any], object]


def _flag(backend: str, name: str, usual: bool) -> Setting:
    return Setting(
        usual,
        lambda torch: getattr(getattr(torch.backends, backend), name),
        lambda torch, value: setattr(getattr(torch.backends, backend), name, value),
    )


SETTINGS = {
    "dtype": Setting(
        "torch.float32",
        lambda torch: str(torch.get_default_dtype()),
        lambda torch, name: torch.set_default_dtype(getattr(torch, name.removeprefix("torch."))),
    ),
    "deterministic algorithms": Setting(
        0,
        lambda torch: torch.get_deterministic_debug_mode(),
        lambda torch, mode: torch.set_deterministic_debug_mode(mode),
    ),
    "matmul precision": Setting(
        "highest",
        lambda torch: torch.get_float32_matmul_precision(),
        lambda torch, precision: torch.set_float32_matmul_precision(precision),
    ),
    "cudnn.deterministic": _flag("cudnn", "deterministic", False),
    "cudnn.benchmark": _flag("cudnn", "benchmark", False),
    "cudnn.enabled": _flag("cudnn", "enabled", True),
    "mkldnn.enabled": _flag("mkldnn", "enabled", True),
}


def changed() -> dict[str, object]:
    """The settings that are not at torch's defaults."""
    torch = sys.modules.get("torch")
    present = {name: setting.read(torch) for name, setting in SETTINGS.items()} if torch else {}
    return {name: value for name, value in present.items() if value != SETTINGS[name].usual}


def apply(settings: dict[str, object]) -> None:
    if settings:
        import torch

        for name, value in settings.items():
            SETTINGS[name].write(torch, value)
