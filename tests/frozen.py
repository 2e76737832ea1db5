"""What the tests of every released format do alike."""

import ast
import shutil
from pathlib import Path


def copy_home(stored, folder):
    copy = shutil.copytree(stored / "home", folder / "stored")
    for key in (copy / "keys").iterdir():
        key.chmod(0o600)  # git keeps no such mode
    return copy


def imported_by(module):
    nodes = list(ast.walk(ast.parse(Path(module.__file__).read_text("utf-8"))))
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    return names + [
        one.name for node in nodes if isinstance(node, ast.Import) for one in node.names
    ]
