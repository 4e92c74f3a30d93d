"""Finding plugins."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any

from tlmilp.errors import InputError, suggest

if TYPE_CHECKING:
    from tlmilp.model.problem import Problem
    from tlmilp.model.scenario import Scenario

GROUP = "tlmilp.domains"


class Domain(ABC):
    """A plugin. Register the subclass under the entry-point group `tlmilp.domains`."""

    description: str  # one line, for `tlmilp domains`
    starter: str  # a commented file that solves, for `tlmilp new`

    @abstractmethod
    def build(self, table: Mapping[str, Any], horizon: int | None) -> "Problem | Scenario":
        """Validate a scenario file, raising InputError, and pose its problems with their default spec.

        `table` lacks the keys that the core handles: domain, spec, objective, horizon, between_samples and feedback.
        `horizon` is None unless the user has chosen one. Find a file that the table names with `data_path`.
        """


def installed() -> dict[str, list[EntryPoint]]:
    """Each name with the distinct plugins that claim it."""
    found: dict[str, dict[str, EntryPoint]] = {}
    for entry in sorted(entry_points(group=GROUP), key=lambda entry: (entry.name, entry.value)):
        found.setdefault(entry.name, {})[entry.value] = entry
    return {name: list(entries.values()) for name, entries in found.items()}


def find_domain(name: str) -> Domain:
    entries = installed()
    if not isinstance(name, str) or name not in entries:
        raise InputError(f"unknown domain '{name}'. {suggest(name, entries)} Other domains must be installed first.")
    entry, *rivals = entries[name]
    if rivals:
        sources = " and ".join(f"{one.dist.name if one.dist else 'a package'} ({one.value})" for one in entries[name])
        raise InputError(f"the domain '{name}' is claimed by {sources}. Uninstall all but one of them.")
    try:
        found = entry.load()
        domain = found() if isinstance(found, type) else found
        if not isinstance(domain, Domain):
            raise TypeError(f"{entry.value} is not a tlmilp.plugin.Domain")
        if not isinstance(domain.description, str) or not isinstance(domain.starter, str):
            raise TypeError("its description and starter must be text")
    except (Exception, SystemExit) as error:
        raise broken_plugin(name, error) from error
    return domain


def broken_plugin(name: str, error: BaseException) -> InputError:
    return InputError(
        f"the plugin '{name}' is broken ({type(error).__name__}: {error}). Reinstall it, or tell its author."
    )
