"""Put the native kernel into the wheel. If it cannot be compiled, the wheel is pure Python."""

import runpy
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_OLDEST_PYTHON = "cp311"  # as Py_LIMITED_API in module.c


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        kernel = runpy.run_path(str(Path(self.root, "scripts", "build_kernel.py")))
        self._scratch = TemporaryDirectory()
        for sources in kernel["FOLDERS"]:
            place = sources.relative_to(kernel["ROOT"])
            target = sources if version == "editable" else self._scratch.name / place
            try:
                library = kernel["build"](sources, target)
            except kernel["BuildError"] as error:
                self.app.display_warning(f"{error}\nTimeMark will do without {place}.")
                continue
            if version != "editable":
                system = sysconfig.get_platform().replace("-", "_").replace(".", "_")
                build_data.update(pure_python=False, tag=f"{_OLDEST_PYTHON}-abi3-{system}")
                build_data["force_include"][str(library)] = (place / library.name).as_posix()

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
