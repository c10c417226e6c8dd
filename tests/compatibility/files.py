"""The files in released/ were written by version 0.1.0, through record.py. Never edit them."""

import json
from pathlib import Path

FOLDER = Path(__file__).with_name("released")


def recorded(name):
    return json.loads((FOLDER / f"{name}.json").read_text())
