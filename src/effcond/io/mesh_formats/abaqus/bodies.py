"""The parts and instances of an Abaqus file, each with numbers and sets of its own."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from effcond.errors import InputError
from effcond.io.mesh_formats.abaqus.cards import GENERATORS, Card, row
from effcond.io.mesh_formats.raw_mesh import positions
from effcond.support.types import Array


@dataclass
class Body:
    """An instance, or what lies outside all instances. It numbers its own nodes and elements."""

    part: str
    cards: list[Card]
    placement: str = ""  # the data lines of *INSTANCE
    # For "node" and "element": the file's numbers, and their places in the mesh (-1 if skipped).
    numbers: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    sets: dict[tuple[str, str], Array] = field(default_factory=dict)  # by kind and lower-case name

    def places(self, what: str, wanted: Array) -> Array:
        numbers, places = self.numbers[what]
        return places[positions(numbers, wanted, what)]

    def placed(self, points: Array) -> Array:
        """Points (n, 3) of the part, moved to where this instance of it is."""
        for line in filter(str.strip, self.placement.split("\n")):
            values = row(line, "*INSTANCE")
            if len(values) <= 3:
                points = points + np.pad(values, (0, 3 - len(values)))
            else:  # two points on an axis, and degrees about it
                start, axis = values[:3], values[3:6] - values[:3]
                turn = np.radians(values[6]) * axis / (np.linalg.norm(axis) or 1.0)
                points = start + Rotation.from_rotvec(turn).apply(points - start)
        return points


def find_bodies(all_cards: list[Card]) -> dict[str, Body]:
    """The instances by lower-case name, and last, under "", all that is outside them."""
    parts: dict[str, Body] = {}
    instances: dict[str, Body] = {}
    outside = current = Body("", [])
    opened: list[str] = []
    for card in all_cards:
        if card.keyword in GENERATORS:
            raise InputError(
                f"*{card.keyword.upper()} is not supported; export the mesh with every node "
                "and element listed"
            )
        if card.keyword == "part":
            current = parts[card["name"].lower()] = Body(card["name"], [])
        elif card.keyword == "instance":
            part = parts.get(card["part"].lower())
            if part is None:
                raise InputError(f"part {card['part']!r} is used but never defined")
            current = instances[card["name"].lower()] = Body(part.part, [*part.cards], card.data)
        elif card.keyword in ("endpart", "endinstance", "endassembly"):
            current, opened = outside, opened[:-1]
        else:
            current.cards.append(card)
        if card.keyword in ("part", "instance", "assembly"):
            opened.append(card.keyword)
    if opened:
        raise InputError(f"its *{opened[-1].upper()} never ends; is it truncated?")
    return {**(instances or parts), "": outside}


def lookup(items: list[str], what: str, body: Body, bodies: dict[str, Body]) -> Array:
    """The places of numbers and of sets, either of which may follow an instance's name."""
    numbers = np.array([int(item) for item in items if item.isdecimal()], np.int64)
    found = [body.places(what, numbers) if len(numbers) else numbers]
    for item in items:
        instance, _, inner = item.partition(".")
        if (what, item.lower()) in body.sets and not item.isdecimal():
            found.append(body.sets[what, item.lower()])
        elif inner and instance.lower() in bodies:
            found.append(lookup([inner], what, bodies[instance.lower()], bodies))
        elif not item.isdecimal():
            raise InputError(f"{what} set {item!r} is used but never defined")
    return np.concatenate(found)
