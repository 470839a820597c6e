"""Values as text that survives in a scene file.

MRML keeps a node's parameters and attributes inside XML attributes, split at spaces, colons and semicolons. So
whatever may hold those is stored as hexadecimal digits or, where it is large, compressed and in base 64.
"""

import base64
import json
import zlib
from typing import Any


def hex_of(content: dict[str, Any]) -> str:
    return json.dumps(content).encode().hex()


def from_hex(text: str | None) -> dict[str, Any]:
    """The reverse of `hex_of`. No text is an empty dictionary."""
    if not text:
        return {}
    return json.loads(bytes.fromhex(text))


def packed(content: bytes, level: int = zlib.Z_DEFAULT_COMPRESSION) -> str:
    return base64.b64encode(zlib.compress(content, level)).decode()


def unpacked(text: str) -> bytes:
    return zlib.decompress(base64.b64decode(text))
