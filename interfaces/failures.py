"""Why a stage failed, as a value that survives any engine and process."""

import errno
import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import Self

from calvaria.errors import CalvariaError

_FILE = "failure.json"


class Cause(StrEnum):
    REFUSED = "refused"
    DISK_FULL = "disk full"
    NO_MEMORY = "no memory"
    UNEXPECTED = "unexpected"


@dataclass(frozen=True)
class Failure:
    cause: Cause
    message: str

    @classmethod
    def of(cls, error: BaseException) -> Self:
        if isinstance(error, CalvariaError):
            return cls(Cause.REFUSED, str(error))
        message = f"{type(error).__name__}: {error}"
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return cls(Cause.DISK_FULL, message)
        return cls(Cause.NO_MEMORY if isinstance(error, MemoryError) else Cause.UNEXPECTED, message)

    @classmethod
    def left_under(cls, folder: Path) -> Self | None:
        """The failure that a stage left in an engine's folders, if one did."""
        for path in sorted(folder.rglob(_FILE)):
            with suppress(OSError, ValueError):
                fields = json.loads(path.read_bytes())
                return cls(Cause(fields["cause"]), fields["message"])
        return None

    def leave_in(self, folder: Path) -> None:
        """Engines hand on an exception as the text of its traceback, so this goes beside it."""
        with suppress(OSError):
            (folder / _FILE).write_text(json.dumps(asdict(self)), encoding="utf-8")
