"""How jobs start: their commands, interpreters and requests to a scheduler."""
