"""Records that announce what an id stands for, as a birth of Sparkplug names its aliases."""

from dataclasses import dataclass

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.suggest.frames import Column
from cpmstream.suggest.guesses import words
from cpmstream.suggest.guesses.codes import determines
from cpmstream.suggest.guesses.series import Naming


@dataclass(frozen=True, slots=True)
class Births:
    name: Column
    """Only they have it."""
    alias: Column
    titles: dict[str, str]
    """The name of each alias. Empty if an alias has several."""
    sender: Column | None
    senders: list[str]
    """The texts of `sender` that only births have, and that would be series which fall silent."""

    def are_in(self) -> Array:
        """Whether each row is from one of `senders`."""
        if self.sender is None:
            return np.zeros(self.name.frame.size, np.bool_)
        return self.sender.has(self.senders)


def births_of(naming: Naming) -> Births | None:
    frame = naming.frame
    aliases = [each for each in naming.parts if each.kind == "number" and frame.holds(each)]
    names = [
        column
        for column in frame.usable()
        if column.kind == "text" and column.presence < 0.2 and column.called in words.NAME
        if aliases and column.parts[:-1] == aliases[-1].parts[:-1]
        if determines(naming.codes, column.codes)
    ]
    if not names:
        return None
    alias, name = aliases[-1], names[0]
    titles = {}
    if determines(alias.codes, name.codes):
        pairs = zip(alias.codes.tolist(), name.codes.tolist(), strict=True)
        titles = {alias.texts[at]: name.texts[said] for at, said in pairs if min(at, said) >= 0}
    for part in naming.parts:
        only = np.setdiff1d(part.codes[name.given], [-1, *np.unique(part.codes[~name.given])])
        if len(only) and part not in (alias, frame.own_keys):
            return Births(name, alias, titles, part, [part.texts[at] for at in only])
    return Births(name, alias, titles, None, [])
