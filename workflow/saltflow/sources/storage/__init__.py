"""Which piece of which file holds each frame."""
