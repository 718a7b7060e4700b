"""`kind = "file"`, with `options = { path = "pages.jsonl" }`."""

import asyncio
import json
import os
from typing import Any


class AppendToFile:
    batch = 100

    def __init__(self, path: str) -> None:
        self.path = path

    async def send(self, records: list[dict[str, Any]]) -> None:
        """Returns only when they are on the disk."""
        await asyncio.to_thread(self._append, records)

    def _append(self, records: list[dict[str, Any]]) -> None:
        with open(self.path, "a", encoding="utf-8") as file:
            file.writelines(json.dumps(record) + "\n" for record in records)
            file.flush()
            os.fsync(file.fileno())
