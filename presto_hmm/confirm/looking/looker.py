"""The looks at one series: for what the candidate alone allows, and for what some solutions do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...arrays import Complex128
from ...errors import InputError
from ...orbit.model import Ephemeris
from ...series import TimeSeries
from ...spectrum import Spectrum
from ..orbits.departures import departed
from ..orbits.elements import local_ephemeris
from ..orbits.models import Model
from ..pulse import template_from
from ..results import DETECTED_SIGMA, SAME_TURNS, Target
from .doppler import search_band
from .expectation import Expectation
from .motion import Motion
from .neighbours import Neighbours
from .screening import screen, widened
from .shelf import Shelf
from .targeted import Look, search_models
from .vetting import frequency_slack
from .visits import Seen, Visit, in_any_of, sigma_of_chance

#: A search of some models stands for all that they allow if it covers this share of them
FULL_COVER = 0.9

#: The discovery's series shows the candidate if its fold has this share of the table's S/N, or this S/N
REFOUND_SHARE, REFOUND_SNR = 0.6, 10.0


@dataclass
class Looker:
    """What the looks at every series share."""

    target: Target
    expected: Expectation
    shelf: Shelf
    ncpus: int
    template: Complex128 | None = None  #: The pulse's shape, once it has been seen

    def shelve(self, visit: Visit, series: TimeSeries, overwrite: bool) -> None:
        """Keep what the looks need of a series, without its bright strangers."""
        band = self.expected.band_at(visit.start)
        if band[0] <= 0.0:
            visit.role, visit.notes = "skipped", ["the ephemeris' spin has run down to nothing by its date"]
            return
        visit.neighbours = neighbours = Neighbours.at(visit.header, self.target, self.expected)
        try:
            spectrum = screen(series, neighbours, self.target.options, ncpus=self.ncpus, overwrite=overwrite)
        except InputError as error:
            visit.role, visit.notes = "skipped", [str(error)]
            return
        visit.ticket = self.shelf.put(spectrum, band)

    def spectrum(self, visit: Visit) -> Spectrum:
        """Its bands, from the shelf."""
        assert visit.ticket is not None
        return self.shelf.take(visit.ticket)

    def first_look(self, visit: Visit, share: float = 1.0) -> None:
        """Search for what the candidate alone allows, with this share of the observation's false alarms."""
        spectrum = self.spectrum(visit)
        look, is_whole = self._search(visit, spectrum)
        if look is None:
            visit.role, visit.notes = "skipped", ["it is too short or too coarse to hold the candidate"]
            return
        visit.record(look, spectrum, self.template, share)
        frequency = self.expected.frequency + self.expected.spun_by(visit.start)
        is_zapped = any(low < frequency < high for low, high in widened(self.target.options.zap))
        zapped = "no limit holds, since the search's zaplist covers the candidate at this date" * is_zapped
        visit.obstacle = zapped or look.obstacle or (visit.neighbours.obstacle if visit.neighbours else "")
        if self.target.left_out and not visit.obstacle:
            visit.obstacle = "no limit holds, since a term of the ephemeris is not applied"
        visit.snr_limit = look.snr_limit if is_whole and not visit.obstacle else None

    def look_again(self, visit: Visit, models: Sequence[Model]) -> Look | None:
        """Search for what some solutions allow, the likeliest first. None if that tells nothing."""
        spectrum = self.spectrum(visit)
        look = self._search_models(visit, spectrum, models)
        if look is None or (visit.seen and look.cover <= 0.5):
            return None
        visit.record(look, spectrum, self.template)
        assert visit.neighbours is not None
        duration, likeliest = visit.header.duration, departed(models[0].values, visit.departure)
        own = Motion.of(local_ephemeris(likeliest, visit.start, duration), (0.0, duration), 0.0, visit.start)
        return replace(look, obstacle=visit.neighbours.obstacle_at(own))

    def fold_again(self, visit: Visit, ephemeris: Ephemeris, like: Seen) -> Seen:
        """Measure a detection along another curve, or in another series of its observation."""
        old = like.sighting
        return visit.measure(self.spectrum(visit), ephemeris, self.template, old.measured, old.limit)

    def find_discovery(self, visit: Visit, stored: Seen) -> Seen | None:
        """The candidate in its own series. None if neither its curve nor one close by holds the phase."""
        seen = self.fold_again(visit, stored.ephemeris, stored)
        if stored.ephemeris.track_times or seen.sighting.snr < min(
            REFOUND_SHARE * stored.sighting.snr, REFOUND_SNR
        ):
            self.first_look(visit)
            if not (visit.seen and self._follows_candidate(visit.seen.ephemeris)):
                visit.seen = None
                return None
            seen, visit.doubt = visit.seen, ""
        if self.template is None:
            self.template = template_from([seen.profile])
        return seen

    def _follows_candidate(self, ephemeris: Ephemeris) -> bool:
        candidate, duration = self.target.candidate, self.target.header.duration
        mean = Motion.of(ephemeris, candidate.visible or (0.0, duration), candidate.snr, 0.0).frequency
        return candidate.freq_lo - SAME_TURNS / duration < mean < candidate.freq_hi + SAME_TURNS / duration

    def _search(self, visit: Visit, spectrum: Spectrum) -> tuple[Look | None, bool]:
        """The best of the candidate's own models and its Doppler band, and whether that was all it can be."""
        assert visit.neighbours is not None
        is_binary, is_crowded = self.expected.is_binary, bool(visit.neighbours.places)
        wide = self._search_band(visit, spectrum) if is_crowded or not is_binary else None
        narrow = self._search_models(visit, spectrum, self.expected.models)
        if is_binary and narrow and narrow.cover > FULL_COVER:
            return narrow, True
        if is_binary and not is_crowded:
            wide = self._search_band(visit, spectrum)
        if not (narrow and wide):
            return narrow or wide, wide is not None
        best = min(narrow, wide, key=_rank)
        chance = in_any_of(2.0, best.log_chance)
        return replace(
            best, log_chance=chance, snr_limit=wide.snr_limit, obstacle=wide.obstacle, cover=1.0
        ), True

    def _search_band(self, visit: Visit, spectrum: Spectrum) -> Look | None:
        """It takes the neighbours out of the spectrum, and so does the shelf."""
        assert visit.neighbours is not None
        look = search_band(spectrum, visit.header, visit.neighbours, self.target, self.template, self.ncpus)
        if visit.neighbours.notes:
            visit.ticket = self.shelf.put(spectrum, visit.neighbours.band)
        return look

    def _search_models(self, visit: Visit, spectrum: Spectrum, models: Sequence[Model]) -> Look | None:
        if not models:
            return None
        models = [replace(model, values=departed(model.values, visit.departure)) for model in models]
        slack = frequency_slack(self.target.header, visit.header)
        look = search_models(spectrum, visit.start, models, self.template, slack=slack, ncpus=self.ncpus)
        if not (look and look.ephemeris and visit.neighbours and visit.neighbours.places):
            return look
        found = Motion.of(look.ephemeris, (0.0, visit.header.duration), look.snr_limit, visit.start)
        return replace(look, doubt=visit.neighbours.claim(found).doubt)


def _rank(look: Look) -> tuple[bool, float]:
    """Lowest for a detection that is in no doubt, and then for the more significant."""
    return bool(look.doubt) or sigma_of_chance(
        in_any_of(2.0, look.log_chance)
    ) <= DETECTED_SIGMA, look.log_chance
