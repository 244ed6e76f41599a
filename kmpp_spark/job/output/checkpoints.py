"""Saves a long fit's centers after its Lloyd steps, so that a retry goes on from them."""

import io
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any
from zipfile import BadZipFile

import numpy as np

from kmpp_spark.arrow.files import Files
from kmpp_spark.core.refinement.lloyd import Position

FORMAT_VERSION = 1
# Saving takes no more than about this share of a fit's time.
_SHARE_OF_TIME = 0.1


class Checkpoints:
    """Each restart writes two files in turn, so that one is whole if a kill tears the other."""

    def __init__(
        self, files: Files, folder: str, fingerprint: str, note: Callable[[str], None]
    ) -> None:
        self._files = files
        self._folder = folder
        self._fingerprint = fingerprint
        self._note = note
        self._next_slot: dict[int, int] = {}
        self._not_before: dict[int, float] = {}

    def save(self, restart: int, position: Position) -> None:
        started = time.monotonic()
        if started < self._not_before.get(restart, 0):
            return
        content = io.BytesIO()
        more: dict[str, Any] = {} if position.fallback is None else {"fallback": position.fallback}
        if position.prices is not None:
            more |= {"prices": position.prices, "free_cost": position.free_cost}
        if position.cutoff is not None:
            more["cutoff"] = position.cutoff
        np.savez(
            content,
            format_version=FORMAT_VERSION,
            fingerprint=self._fingerprint,
            centers=position.centers,
            costs=position.costs,
            exact=position.exact,
            **more,
        )
        slot = self._next_slot.get(restart, 0)
        self._files.write(self._path(restart, slot), content.getvalue())
        self._next_slot[restart] = 1 - slot
        self._not_before[restart] = started + (time.monotonic() - started) / _SHARE_OF_TIME

    def load(self, restart: int) -> Position | None:
        """The latest position of this same run. Any other checkpoint is passed over."""
        found = {slot: one for slot in (0, 1) if (one := self._read(self._path(restart, slot)))}
        if not found:
            return None
        # Steps under limits on sizes come after the others, and count from 1 again.
        latest = max(found, key=lambda n: (found[n].prices is not None, len(found[n].costs)))
        self._next_slot[restart] = 1 - latest
        self._note(f"Resuming from the checkpoint after step {len(found[latest].costs)}.")
        return found[latest]

    def _read(self, path: str) -> Position | None:
        with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):
            saved = np.load(io.BytesIO(self._files.read(path)), allow_pickle=False)
            is_known = saved["format_version"] <= FORMAT_VERSION
            if is_known and saved["fingerprint"] == self._fingerprint:
                costs = tuple(saved["costs"].tolist())
                exact = bool(saved.get("exact", True))
                position = Position(saved["centers"], costs, saved.get("fallback"), exact)
                if "cutoff" in saved:
                    return replace(position, cutoff=float(saved["cutoff"]))
                if "prices" not in saved:
                    return position
                return replace(
                    position, prices=saved["prices"], free_cost=float(saved["free_cost"])
                )
        return None

    def _path(self, restart: int, slot: int) -> str:
        return f"{self._folder}/checkpoint-{restart}-{slot}.npz"
