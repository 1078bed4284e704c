"""Text files as people save them, and hints for what they mistype."""

import codecs
import difflib
from collections.abc import Iterable
from pathlib import Path

from calvaria.errors import CalvariaError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """A file in UTF-8, or in the UTF-16 or -32 that its mark declares, with plain newlines."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise CalvariaError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise CalvariaError(f"{path} is not UTF-8 text (line {line}). Save it as UTF-8.") from error
    if "\0" in text:
        raise CalvariaError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def check_format_version(path: Path, found: object, known: int, remedy: str = "") -> None:
    """`remedy` is another one than to upgrade."""
    if found != known:
        raise CalvariaError(
            f"{path} has format_version {found!r}, and this release reads {known}. "
            f"Upgrade Calvaria{remedy and ', or '}{remedy}."
        )


def nearest_hint(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the choice most like `word`."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0)
    return f"The nearest is '{by_lower_case[nearest[0]]}'." if nearest else "There are none."
