"""What is current, who may write, and which config owns a folder. May import `stages` and `config`."""
