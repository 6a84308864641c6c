"""Which character encoding is a file in, where its sender does not say?"""

import chardet

# With any further code page among these, chardet takes some short Western files for it.
_USUAL = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "gb18030", "cp949")


def find_encoding(data: bytes) -> str:
    found = chardet.detect(data, max_bytes=max(1, len(data)), include_encodings=_USUAL, compat_names=False)
    return (found["encoding"] or "ascii").replace("ascii", "utf-8")
