"""The picture of the station's guide."""

import jaxqueue as jq
from experiments import figures
from tests.models.station.days import WITHIN, day


def main() -> None:
    figures.save(jq.plot.day(day(), within=WITHIN)[0].figure, "station-day")
