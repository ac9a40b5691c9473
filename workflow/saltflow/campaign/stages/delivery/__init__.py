"""The stages of the forecast that is delivered."""
