"""The encodings in which editors and spreadsheets save text."""

import codecs


def encoding_of(data: bytes) -> str:
    """By its byte-order mark, or else by where the zeros of UTF-16 lie."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:4]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"
