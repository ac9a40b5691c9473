"""The basis in which a streamfunction is its own coefficients. Its stations read a vertex field with no transform."""

from saltflow.model.grid import Array
from saltflow.model.seas.waves import SeaWaves


class Vertices(SeaWaves):
    def on_vertices(self, coefficients: Array) -> Array:
        return coefficients

    def products_with(self, field: Array) -> Array:
        return field
