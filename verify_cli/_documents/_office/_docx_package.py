"""The parts of a Word archive to which one part refers. Outside addresses are left out."""

import posixpath

from verify_cli._documents._office._archive import Archive
from verify_cli._documents._office._xml import XmlReader


class Package(XmlReader):
    def __init__(self, archive: Archive, part: str) -> None:
        super().__init__()
        self._folder, name = posixpath.split(part)
        self._by_id: dict[str, str] = {}
        self._kinds: dict[str, str] = {}
        self._archive = archive
        listing = posixpath.join(self._folder, "_rels", f"{name}.rels")
        if listing in archive:
            self.read(archive.chunks(listing))

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "Relationship" and attributes.get("TargetMode") != "External":
            target = posixpath.join(self._folder, attributes.get("Target", ""))
            part = posixpath.normpath(target).lstrip("/")
            if part in self._archive:
                self._by_id[attributes.get("Id", "")] = part
                self._kinds[part] = attributes.get("Type", "").rpartition("/")[2]

    def of_kinds(self, *kinds: str) -> list[str]:
        return [part for kind in kinds for part, its in self._kinds.items() if its == kind]

    def file(self, key: str | None) -> tuple[str, bytes]:
        """The name and content of the part with this id; both empty if there is none."""
        part = self._by_id.get(key or "")
        return (posixpath.basename(part), self._archive.read(part)) if part else ("", b"")
