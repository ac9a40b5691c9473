"""The base of the typed settings in stages that users wrote for earlier releases. Their jobs import it."""

from typing import Any, TypedDict


class ProductSettings(TypedDict):
    scales: dict[str, Any] | None  # the user's units, in which the product is written
