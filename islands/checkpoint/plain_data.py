"""JSON that keeps NaN, infinity and arrays, so that no stored file needs pickle."""

import base64
import json
from typing import Any

import numpy as np

_ARRAY = "\0array"  # a key that no user's dict has


def dumps(value: Any) -> str:
    """``value`` as text."""
    return json.dumps(value, default=_encoded)


def loads(text: bytes | str) -> Any:
    """The reverse of :func:`dumps`, except that tuples become lists."""
    return json.loads(text, object_hook=_decoded)


def _encoded(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return {_ARRAY: [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}


def _decoded(mapping: dict[str, Any]) -> Any:
    if _ARRAY not in mapping:
        return mapping
    dtype, shape, data = mapping[_ARRAY]
    return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
