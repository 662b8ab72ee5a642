# The extension is private to the streaming classes, which give it its types.
from typing import Any

def __getattr__(name: str) -> Any: ...
