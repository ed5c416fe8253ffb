"""Sample rate and centre frequency as recording programs put them in a file's name."""

import re
from dataclasses import dataclass
from decimal import Decimal

_POWERS = {"": 0, "k": 3, "m": 6, "g": 9}
_LOWEST_LONE_CENTER = 70e6  # above the sample rates of the common receivers

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc", re.I)
_SDR_SHARP = re.compile(
    r"(?:SDRSharp|HDSDR|SDRuno|baseband)_(?:.*_)?(\d{1,12})([kM]?)Hz(?![a-z])(_IQ|_RF)?", re.I
)
_URH = re.compile(r"-(\d+(?:[_,.]\d+)?)([kMG]?)Hz-(\d+(?:[_,.]\d+)?)([kMG]?)Sps", re.I)
_QUANTITY = re.compile(
    r"""(?<![a-z\d.,])
    (?:(?P<label>fs|sr|rate|fc|cf)[=_]?)?
    (?P<whole>\d{1,12})
    (?: (?P<infix>(?-i:[kMG]))(?P<tail>\d{1,6})     # 2M4
      | (?:[.,p](?P<fraction>\d{1,9}))?[ ]?(?P<prefix>[kmg]?) )
    (?P<unit>hz|sps)?
    (?![a-z\d]|[.,]\d)""",
    re.I | re.X,
)


@dataclass(frozen=True, kw_only=True)
class NameHints:
    """What a name says: frequencies in Hz, and those of its parts whose role is unclear."""

    rate: float | None = None
    center: float | None = None
    format: str | None = None
    iq: bool = False
    unclear: tuple[str, ...] = ()


def name_hints(name: str, *, raw: bool) -> NameHints:
    """Read a name. Unlabelled numbers count only for `raw` I/Q: ``sine_1k.wav`` is a tone."""
    if match := _GQRX.search(name):
        return NameHints(center=float(match[1]), rate=float(match[2]) or None, format="cf32")
    is_baseband = name.lower().startswith("baseband_")  # SDR++
    if match := _SDR_SHARP.match(name):
        return NameHints(center=_hertz(match[1], match[2]), iq=bool(match[3]) or is_baseband)
    if match := _URH.search(name):
        return NameHints(center=_hertz(match[1], match[2]), rate=_hertz(match[3], match[4]) or None)

    rates: dict[float, str] = {}
    centers: dict[float, str] = {}
    bare: list[tuple[float, str]] = []
    for match in _QUANTITY.finditer(name):
        label, unit = (match["label"] or "").lower(), (match["unit"] or "").lower()
        prefix = match["infix"] or match["prefix"]
        value = _hertz(f"{match['whole']}.{match['tail'] or match['fraction'] or 0}", prefix)
        # Without a unit, 10m is a distance or a time, and fs2 or sr01 is a serial number.
        if not value or (not unit and (prefix in ("m", "g") or (not prefix and value < 1000))):
            continue
        if unit == "sps" and not prefix and value < 1000:  # samples per symbol
            continue
        if unit == "sps" or label in ("fs", "sr", "rate"):
            rates[value] = match[0]
        elif label:
            centers[value] = match[0]
        elif raw and (prefix or unit):
            bare.append((value, match[0]))
    _assign_roles(bare, rates, centers)
    unclear = [text for _, text in bare]
    unclear += [text for found in (rates, centers) if len(found) > 1 for text in found.values()]
    return NameHints(
        rate=next(iter(rates)) if len(rates) == 1 else None,
        center=next(iter(centers)) if len(centers) == 1 else None,
        iq=is_baseband,
        unclear=tuple(unclear),
    )


def _assign_roles(
    bare: list[tuple[float, str]], rates: dict[float, str], centers: dict[float, str]
) -> None:
    """Move from `bare` the numbers that read as rtl_433's ``433.92M_250k``, or as half of it."""
    bare.sort(reverse=True)
    if not 1 <= len(bare) <= (not rates) + (not centers):
        return
    could_be_rate = not rates and not bare[-1][1].lower().endswith("hz")
    in_kilo = "k" in bare[0][1].lower() and could_be_rate
    if len(bare) == 2 and in_kilo:
        return
    paired = (len(bare) == 2 and could_be_rate) or any(bare[0][0] > rate for rate in rates)
    if not centers and not in_kilo and (paired or bare[0][0] >= _LOWEST_LONE_CENTER):
        centers.update([bare.pop(0)])
    if bare and could_be_rate and (centers or in_kilo):
        rates.update([bare.pop()])


def _hertz(digits: str, prefix: str) -> float:
    return float(Decimal(re.sub("[_,]", ".", digits)).scaleb(_POWERS[prefix.lower()]))
