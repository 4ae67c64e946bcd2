"""What the user chooses for an import: the links to steer, and the outfalls that lead to plants."""

from collections.abc import Sequence

from cosim import InputError
from cosim.errors import suggest
from cosim_studies.swmm_import.checking import Check
from cosim_studies.swmm_import.formulas import formula_of
from cosim_studies.swmm_import.layout import Layout

NONE = "none"
_OF_DRY_WEATHER = 0.02


def steerable(layout: Layout) -> list[str]:
    return [
        name for name, link in layout.links.items() if link.source not in layout.outfalls and formula_of(layout, link)
    ]


def steered_links(layout: Layout, given: Sequence[str]) -> list[str]:
    able, chosen = steerable(layout), []
    for word in _words(given, layout.link_named):
        if (name := layout.link_named.get(word.upper())) not in able:
            cause = f"the file has no link '{word}'"
            if name is not None:
                why = {"conduit": "", "pump": " without a curve", "weir": " of the type ROADWAY"}.get(
                    layout.links[name].kind, ""
                )
                why = " that starts at an outfall" if layout.links[name].source in layout.outfalls else why
                cause = f"{name} cannot be steered: it is a {layout.links[name].kind}{why}"
            mend = f"These can be steered: {', '.join(able)}." if able else "The file has no link that can be steered."
            raise InputError(cause, mend, place="--steer")
        chosen.append(name)
    return list(dict.fromkeys(chosen))


def named_plants(layout: Layout, given: Sequence[str]) -> list[str] | None:
    """None if the user leaves it to us."""
    outfalls = {name.upper(): name for name in layout.outfalls}
    words = _words(given, outfalls)
    if words == [NONE] and NONE.upper() not in outfalls:
        return []
    for word in words:
        if word.upper() not in outfalls:
            raise InputError(f"the file has no outfall '{word}'", suggest(word, layout.outfalls), place="--plant")
    return list(dict.fromkeys(outfalls[word.upper()] for word in words)) or None


def likely_plants(dry_weather: dict[str, float], checks: Sequence[Check]) -> tuple[list[str], str]:
    """The outfalls, and why. ``dry_weather`` has the flow of each outfall."""
    if (total := sum(dry_weather.values())) > 0:
        plants = [name for name, flow in dry_weather.items() if flow > _OF_DRY_WEATHER * total]
        return plants, "the dry-weather flow leaves there"
    lightest = min(checks, key=lambda check: (check.storm.depth, check.storm.factor))
    largest = max(dry_weather, key=lambda name: lightest.outlets[name].swmm, default=None)
    return [largest] if largest else [], "the file has no dry-weather flow, and most of a light storm leaves there"


def _words(given: Sequence[str], known: dict[str, str]) -> list[str]:
    """A name that holds a comma is taken whole."""
    lists = ([text] if text.upper() in known else [word.strip() for word in text.split(",")] for text in given)
    return [word for words in lists for word in words]
