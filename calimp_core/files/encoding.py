"""From the bytes of a text file to UTF-8."""

import codecs
import re

from calimp_core.errors import Finding, InputError, Severity, cells_text, say, setting

CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "mac_roman")
WIDE_CODE_PAGES = ("gbk", "cp932", "cp949", "big5")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_REMEDY = "Save it as UTF-8, or choose its encoding."
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,40}")
_WESTERN = re.compile("[\x00-\x7fÀ-ÖØ-öø-ÿšŠžŽœ\u00a0€£§°µ²½«»–—‘’“”…´·ºª]*")


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or else by where the zero bytes stand."""
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    start = start[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def to_utf8(content: bytes, name: str, chosen: str | None) -> tuple[bytes, str, list[Finding]]:
    """The text without a byte-order mark, the encoding that it had, and a finding if that was a guess."""
    findings: list[Finding] = []
    encoding = chosen or wide_encoding(content)
    if encoding is None:
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:4000])) > 2 + len(content[:4000]) / 50:
            raise InputError(
                f"{name} is not a table in a known format.", "Save it as CSV, Excel, Parquet, SPSS, Stata or SAS."
            )
        try:
            if not content.isascii():
                content.decode()
            return content.removeprefix(codecs.BOM_UTF8), "utf-8", []
        except UnicodeDecodeError as error:
            encoding, findings = _guess_code_page(content, name, error.start)
    try:
        return content.decode(encoding).removeprefix("\ufeff").encode(), encoding, findings
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"Line {line:,} of {name} is not in the encoding {encoding}.", _REMEDY) from error
    except (LookupError, ValueError) as error:
        raise InputError(f'The encoding "{encoding}" is not known.', 'Give one such as "utf-8" or "cp1252".') from error


def _guess_code_page(content: bytes, name: str, first_fault: int) -> tuple[str, list[Finding]]:
    nearby = content[max(first_fault - 2**20, 0) : first_fault + 2**22]
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(nearby)))[:2000]
    valid = [word for word in words if "\ufffd" not in word.decode(errors="replace")]
    if 3 * len(valid) >= len(words) or content.startswith(codecs.BOM_UTF8):
        line = content.count(b"\n", 0, first_fault) + 1
        raise InputError(f"{name} is UTF-8, but line {line:,} is in another encoding.", "Retype that line's letters.")
    western = b" ".join(words).decode("cp1252", errors="replace")
    encoding = "cp1252"
    severity: Severity = "note"
    if not _WESTERN.fullmatch(western) or re.search("[À-ÿ]{4}", western):
        from charset_normalizer import from_bytes

        best = from_bytes(
            b" ".join(words * (1 + 50 // len(words))), cp_isolation=[*CODE_PAGES, *WIDE_CODE_PAGES]
        ).best()
        if best is None or best.encoding not in CODE_PAGES:
            # The East Asian encodings pass for one another too easily.
            raise InputError(f"{name} is not UTF-8, and its encoding cannot be told for certain.", _REMEDY)
        encoding, severity = best.encoding, "warning"
    examples = [text for word in words if (text := word.decode(encoding, errors="replace").strip())]
    giving = say(", which gives ", cells_text(examples[:3])) if examples else ""
    remedy = say("If that looks wrong, choose the encoding", setting("file.encoding"), ".")
    message = say(f"{name} is not UTF-8, and is read in the encoding {encoding}", giving, ".")
    return encoding, [Finding("encoding", "data", message, remedy, severity)]
