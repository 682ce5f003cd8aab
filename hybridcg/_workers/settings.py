"""Settings of other libraries that decide what a function returns, and that its pickle lacks."""

import sys
from contextlib import suppress
from importlib import import_module
from typing import Any


def read_settings() -> dict[str, Any]:
    settings: dict[str, Any] = {}
    if (jax := sys.modules.get("jax")) is not None:
        plain = (bool, int, float, str)
        settings["jax"] = {k: v for k, v in jax.config.values.items() if type(v) in plain}
    if (torch := sys.modules.get("torch")) is not None:
        settings["torch"] = str(torch.get_default_dtype()).removeprefix("torch.")
    return settings


def apply_settings(settings: dict[str, Any]) -> None:
    """In a fresh interpreter, before the function arrives."""
    if "jax" in settings:
        config = import_module("jax").config
        present = config.values
        for name, value in settings["jax"].items():
            with suppress(KeyError):  # a part of JAX that is not imported here
                if present[name] != value:
                    config.update(name, value)
    if "torch" in settings:
        torch = import_module("torch")
        torch.set_default_dtype(getattr(torch, settings["torch"]))
