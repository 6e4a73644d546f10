"""What a plan must achieve. Each target is an upper limit on one figure, so a service level limits the late share."""

from dataclasses import dataclass

from jaxqueue.planning import arguments
from jaxqueue.planning.arguments import named


@dataclass(frozen=True)
class Targets:
    """What was not given is None. Times are in seconds."""

    within: float | None
    share: float | None
    max_wait: float | None
    max_abandoned: float | None
    max_occupancy: float | None
    whole_day: bool

    @classmethod
    def checked(
        cls,
        within: float | None,
        share: float | None,
        max_wait: float | None,
        max_abandoned: float | None,
        max_occupancy: float | None,
        whole_day: bool,
    ) -> "Targets":
        targets = cls(
            arguments.amount("within", within, zero=True),
            fraction("share", share),
            arguments.amount("max_wait", max_wait, zero=True),
            fraction("max_abandoned", max_abandoned),
            fraction("max_occupancy", max_occupancy),
            bool(whole_day),
        )
        if share is not None and within is None:
            raise ValueError(f"{named('share')} needs the wait that it allows, in seconds: add {named('within', 20)}.")
        if not targets.limits:
            raise ValueError(
                f"Give a target, such as {named('within', 20)} {named('share', 0.8)}. The others are "
                f"{named('max_wait')}, {named('max_abandoned')} and {named('max_occupancy')}."
            )
        for figure, limit in targets.limits.items():
            name, example = _ARGUMENTS[figure]
            given = named(
                name, f"{getattr(targets, name):g}" if arguments.either("flags", "") else getattr(targets, name)
            )
            if limit == 0:
                raise ValueError(
                    f"No staffing meets {given}, since callers come at random, and any number may come at once. "
                    f"Ask for less, as with {named(name, example)}."
                )
            if limit == 1 and figure != "wait" and len(targets.limits) == 1:
                raise ValueError(f"Any staffing meets {given}. Ask for more, as with {named(name, example)}.")
        return targets

    @property
    def limits(self) -> dict[str, float]:
        late = None if self.share is None else 1 - self.share
        given = zip(_ARGUMENTS, (late, self.max_wait, self.max_abandoned, self.max_occupancy), strict=True)
        return {figure: limit for figure, limit in given if limit is not None}

    def __str__(self) -> str:
        parts = [f"{100 * self.share:g}% answered within {self.within:g} s"] if self.share is not None else []
        parts += [f"an average wait of at most {self.max_wait:g} s"] if self.max_wait else []
        parts += [f"at most {100 * self.max_abandoned:g}% who abandon"] if self.max_abandoned else []
        parts += [f"an occupancy of at most {100 * self.max_occupancy:g}%"] if self.max_occupancy else []
        return " and ".join(parts)


# For each figure, the argument that limits it, and a usual value.
_ARGUMENTS = {
    "late": ("share", 0.8),
    "wait": ("max_wait", 30),
    "abandoned": ("max_abandoned", 0.05),
    "occupancy": ("max_occupancy", 0.85),
}


def fraction(name: str, value: float | None) -> float | None:
    if value is None or 0 <= (value := arguments.number(name, value)) <= 1:
        return value
    cure = f"For {value:g}%, write {named(name, round(value / 100, 10))}." if 1 < value <= 100 else "Write 80% as 0.8."
    raise ValueError(f"{named(name)} is a share from 0 to 1, not {value:g}. {cure}")
