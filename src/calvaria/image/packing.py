"""Whether a file is whole. A reader stops at the last voxel, short of the checksum."""

from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

from isal import isal_zlib
from nibabel.openers import Opener
from nibabel.tripwire import TripWireError

from calvaria.errors import CalvariaError

COPY_AGAIN = "Copy or convert the scan again."
_GZIP_MAGIC = b"\x1f\x8b"
_WITH_GZIP_WRAPPER = 16 + isal_zlib.MAX_WBITS
_PIECE_BYTES = 2**18
# A larger file is unpacked a second time, straight into its array.
_MOST_KEPT_BYTES = 2**27


class Unpacked(NamedTuple):
    """How many bytes a file holds and, for a gzip file of moderate size, those bytes."""

    n_bytes: int
    content: BytesIO | None = None


def unpack(path: Path) -> Unpacked:
    """What a file holds, once its checksums have been compared.

    It takes little memory, whatever the file's header promises.
    """
    try:
        if is_gzip(path):
            with path.open("rb") as file:
                return _kept_if_small(_gzip_pieces(file))
        if path.suffix.lower() in (".bz2", ".zst"):
            with Opener(str(path)) as packed:
                return Unpacked(sum(map(len, iter(lambda: packed.read(_PIECE_BYTES), b""))))
        return Unpacked(path.stat().st_size)
    except (PermissionError, FileNotFoundError) as error:
        raise CalvariaError(f"{path} cannot be read ({error.strerror}). Check the file.") from error
    except TripWireError as error:
        raise CalvariaError(f"{path} cannot be unpacked ({error}). Unpack it first.") from error
    except Exception as error:  # Each packer has an error of its own.
        raise damaged(path, str(error)) from error


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() in (".gz", ".mgz") and file.read(2) == _GZIP_MAGIC


def damaged(path: Path, cause: str) -> CalvariaError:
    first_line = cause.partition("\n")[0]
    return CalvariaError(f"{path} is truncated or damaged ({first_line}). {COPY_AGAIN}")


def _kept_if_small(pieces: Iterator[bytes]) -> Unpacked:
    content = BytesIO()
    for piece in pieces:
        content.write(piece)
        if content.tell() > _MOST_KEPT_BYTES:
            return Unpacked(content.tell() + sum(map(len, pieces)))
    return Unpacked(content.tell(), content)


def _gzip_pieces(file: BinaryIO) -> Iterator[bytes]:
    """The content of each member. As gzip does, it passes over other bytes after the last."""
    while file.read(2) == _GZIP_MAGIC:
        file.seek(-2, 1)
        member = isal_zlib.decompressobj(_WITH_GZIP_WRAPPER)
        while not member.eof:
            packed = member.unconsumed_tail or file.read(_PIECE_BYTES)
            piece = member.decompress(packed, 4 * _PIECE_BYTES)
            if not (packed or piece or member.eof):
                raise EOFError("the packed data end early")
            yield piece
        file.seek(-len(member.unused_data), 1)
