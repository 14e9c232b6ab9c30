"""What a model was fitted on, as fields that code can test. `Model.trained_on` says the same in words."""

import json
from dataclasses import dataclass, field, replace

from monitor.events import Json
from monitor.model.file import MAX_HEADER_BYTES


@dataclass(frozen=True)
class Provenance:
    """The data behind a model. An adapted model keeps the corpus and the sites of the model it began as."""

    # Whether it was fitted on all of the project's own databases and on nothing else, as the bundled models
    # were. It is false for a researcher's cohort, and for only some of the databases.
    is_standard_corpus: bool = False
    is_adapted: bool = False  # Whether it was then adapted to one person.
    sites: tuple[str, ...] = ()  # The databases or clinics that its nights came from. Empty if not known.
    # Whether the loader worked these fields out, for a file from before they were stored.
    is_inferred: bool = field(default=False, compare=False, repr=False)

    def adapted(self) -> "Provenance":
        """Return the provenance of a model that is adapted to one person from a model with this one."""
        return replace(self, is_adapted=True, is_inferred=False)

    def as_json(self) -> Json:
        """Return the entry for a model file's header.

        A list of sites that would fill half of the header is left empty, so that the file stays readable.
        """
        sites = list(self.sites)
        if len(json.dumps(sites, indent=3)) > MAX_HEADER_BYTES // 2:  # The header indents them by three.
            sites = []
        return {"is_standard_corpus": self.is_standard_corpus, "is_adapted": self.is_adapted, "sites": sites}

    @classmethod
    def from_json(cls, entry: Json) -> "Provenance":
        """Read an entry that `as_json` wrote. A malformed entry raises `KeyError` or `TypeError`."""
        is_standard_corpus, is_adapted = entry["is_standard_corpus"], entry["is_adapted"]
        sites = entry["sites"]
        if not (isinstance(is_standard_corpus, bool) and isinstance(is_adapted, bool)):
            raise TypeError
        if not (isinstance(sites, list) and all(isinstance(site, str) for site in sites)):
            raise TypeError
        return cls(is_standard_corpus, is_adapted, tuple(sites))


def own_name(subject: str, by_oximeter: bool = False) -> str:
    """Return the name of a subject's own model, as their reports show it."""
    return f"{subject}'s own, taught by an oximeter" if by_oximeter else f"{subject}'s own"
